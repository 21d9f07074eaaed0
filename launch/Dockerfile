# The image for gke.sh. From an archive of `host.sh pack` it has that archive's versions and files:
#
#   docker build --platform linux/amd64 -f launch/Dockerfile -t IMAGE - <stagejax.tar.gz
#
# From a checkout it gets the newest versions, and runs record no commit.
FROM python:3.12-slim
ARG EXTRA=tpu
ENV PYTHONUNBUFFERED=1
WORKDIR /source
COPY . .
RUN touch stagejax-versions.txt stagejax-commits.sh && \
    pip install --no-cache-dir --constraint stagejax-versions.txt ".[${EXTRA}]"
ENTRYPOINT ["sh", "-c", ". ./stagejax-commits.sh && exec stagejax \"$@\"", "stagejax"]
