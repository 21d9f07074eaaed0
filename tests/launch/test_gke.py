import re
import signal
import tarfile

import pytest
import yaml

from tests.launch.cluster import AWKWARD, LAUNCH, Cluster, finish, wait_until
from tests.launch.jobsets import action_after, arguments_of, job_of, start_pods
from tests.tiny import tiny_flags, untimed

SLICE = {"TPU_IMAGE": "image:1", "TPU_ACCELERATOR": "tpu-v6e-slice", "TPU_TOPOLOGY": "2x4"}
EVERYTHING = {
    "TPU_NAME": "no",  # which YAML would read as false
    "TPU_ACCELERATOR": "tpu7x",
    "TPU_TOPOLOGY": "2x2x4",
    "TPU_SPOT": "1",
    "TPU_SERVICE_ACCOUNT": "trainer",
    "TPU_RESTARTS": "0",
    "TPU_PLACEMENT_POLICY": "close",
    "TPU_VOLUME": "claim:/mnt/a b",
}
WORKDIR = "--workdir=gs://bucket/run"  # only ever printed


@pytest.fixture
def cluster(tmp_path):
    return Cluster(tmp_path / "cluster", [[0, 0]])


def printed(cluster, *words, **settings):
    return yaml.safe_load(cluster.run("gke.sh", *words, **SLICE | settings))


def fits_schema(jobset):
    """The models drop a field that they do not know, and make up one that they miss."""
    from kubeflow_trainer_api.models import JobsetV1alpha2JobSet

    return JobsetV1alpha2JobSet.from_dict(jobset).to_dict() == jobset


@pytest.mark.parametrize("command", ["train", "sweep"])
@pytest.mark.parametrize("settings", [{}, {"TPU_TOPOLOGY": "1x1"}, EVERYTHING])
def test_the_jobset_fits_its_published_schema(cluster, command, settings):
    assert fits_schema(printed(cluster, command, WORKDIR, *AWKWARD, **settings))


def test_the_schema_notices_mistakes(cluster):
    misspelt, incomplete, mistyped = (printed(cluster, "train", WORKDIR) for _ in range(3))
    job_of(misspelt)["template"]["spec"]["containers"][0]["arguments"] = []
    del incomplete["spec"]["failurePolicy"]["rules"][0]["action"]
    job_of(mistyped)["parallelism"] = "2"
    assert not fits_schema(misspelt) and not fits_schema(incomplete)
    with pytest.raises(ValueError, match="parallelism"):
        fits_schema(mistyped)


@pytest.mark.parametrize(
    ("topology", "host_chips", "hosts", "chips"),
    [("1x1", "4", 1, "1"), ("2x4", "8", 1, "8"), ("2x4", "4", 2, "4"), ("2x2x4", "4", 4, "4")],
)
def test_a_pod_for_each_host_gets_the_words_as_typed(cluster, topology, host_chips, hosts, chips):
    words = ["sweep", WORKDIR, *AWKWARD, "$(JOB_COMPLETION_INDEX)", "$$"]
    jobset = printed(cluster, *words, TPU_TOPOLOGY=topology, TPU_HOST_CHIPS=host_chips)
    job = job_of(jobset)
    assert job["completions"] == job["parallelism"] == hosts
    assert job["template"]["spec"]["containers"][0]["resources"]["limits"] == {
        "google.com/tpu": chips
    }
    if hosts > 1:
        words += ["--coordinator=slice-hosts-0-0.slice:8482", f"--num-processes={hosts}"]
        words += [f"--process-id={hosts - 1}"]
    assert arguments_of(jobset, hosts - 1) == words


def test_the_settings_reach_the_pods(cluster):
    jobset = printed(cluster, "train", "--workdir", "/mnt/a b/run", **EVERYTHING)
    pod = job_of(jobset)["template"]["spec"]
    assert pod["nodeSelector"] == {
        "cloud.google.com/gke-tpu-accelerator": "tpu7x",
        "cloud.google.com/gke-tpu-topology": "2x2x4",
        "cloud.google.com/gke-spot": "true",
        "cloud.google.com/placement-policy-name": "close",
    }
    assert pod["containers"][0]["volumeMounts"] == [{"name": "shared", "mountPath": "/mnt/a b"}]
    assert pod["volumes"] == [{"name": "shared", "persistentVolumeClaim": {"claimName": "claim"}}]
    assert pod["serviceAccountName"] == "trainer"
    assert jobset["spec"]["failurePolicy"]["maxRestarts"] == 0


@pytest.mark.parametrize(
    ("status", "disrupted", "action"),
    [
        (2, False, "FailJobSet"),
        (2, True, "RestartJobSetAndIgnoreMaxRestarts"),
        (137, True, "RestartJobSetAndIgnoreMaxRestarts"),
        (143, False, "RestartJobSetAndIgnoreMaxRestarts"),
        (1, False, "RestartJobSet"),
        (137, False, "RestartJobSet"),
    ],
)
def test_a_preemption_is_free_a_crash_counts_and_a_mistake_ends_it(
    cluster, status, disrupted, action
):
    assert action_after(printed(cluster, "train", WORKDIR), status, disrupted) == action


@pytest.mark.parametrize(
    ("words", "settings", "message"),
    [
        (["predict"], {}, "usage"),
        (["train", "--workdir=run"], {}, "own disk"),
        (["sweep", "--workdir=/mnt2/run"], {"TPU_VOLUME": "claim:/mnt"}, "own disk"),
        (["train", WORKDIR, "--distributed"], {}, "Leave out --distributed"),
        (["train", WORKDIR], {"TPU_NAME": "My_Run"}, "TPU_NAME is 'My_Run'"),
        (["train", WORKDIR], {"TPU_IMAGE": ""}, "TPU_IMAGE is ''"),
        (["train", WORKDIR], {"TPU_IMAGE": "localhost:5000/image"}, "a tag of its own"),
        (["train", WORKDIR], {"TPU_IMAGE": "image:latest"}, "a tag of its own"),
        (["train", WORKDIR], {"TPU_TOPOLOGY": "16"}, "such as 4x4"),
        (["train", WORKDIR], {"TPU_TOPOLOGY": "2x3"}, "does not divide"),
    ],
)
def test_a_mistake_prints_no_jobset(cluster, words, settings, message):
    said = cluster.run("gke.sh", *words, status=2, **SLICE | settings)
    assert message in said and "apiVersion" not in said


def test_an_image_gets_the_same_package_from_a_checkout_as_from_an_archive(cluster, tmp_path):
    cluster.run("host.sh", "pack", tmp_path / "job.tar.gz")
    with tarfile.open(tmp_path / "job.tar.gz") as archive:
        names = archive.getnames()
    optional = re.findall(r"stagejax-\w+\.\w+", (LAUNCH / "Dockerfile").read_text())
    allowed = re.findall(r"^!(.*)", (LAUNCH.parent / ".dockerignore").read_text(), re.MULTILINE)
    assert {name.split("/")[0] for name in names} == {*allowed, *optional, "launch"}
    assert "launch/Dockerfile" in names


def test_the_containers_command_trains_through_a_kill(cluster, shards, tmp_path):
    run, steps = tmp_path / "run", 24
    settings = {"max_steps": steps, "validate_every": steps, "steps_per_call": 1, "log_every": 1}
    flags = tiny_flags({"model.depth": 1} | {f"train.{key}": x for key, x in settings.items()})
    (tmp_path / "stagejax-commits.sh").write_text("export STAGEJAX_USER_COMMIT=c0ffee")
    words = ["train", *flags, f"--data={shards}", f"--workdir={run}"]
    jobset = printed(cluster, *words, TPU_VOLUME=f"claim:{tmp_path}")

    def has_saved():
        return any(path.name.isdecimal() for path in run.glob("checkpoints/*"))

    pods = start_pods(jobset, tmp_path)
    try:
        wait_until(lambda: has_saved() or any(pod.poll() is not None for pod in pods))
        pods[1].kill()
        finish(pods[1], -signal.SIGKILL)
        assert action_after(jobset, 128 + signal.SIGKILL) == "RestartJobSet"
        pods[0].kill()  # as when its grace period is over
        pods[0].communicate()
        pods = start_pods(jobset, tmp_path)
        said = "".join(finish(pod, 0) for pod in pods)
    finally:
        for pod in pods:
            pod.kill()
    assert 0 < int(re.search(r"resuming from step (\d+)", said)[1]) < steps
    assert [row["step"] for row in untimed(run)] == list(range(1, steps + 1))
    assert (run / "model.npz").exists() and "c0ffee" in (run / "provenance.json").read_text()
