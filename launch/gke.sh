#!/usr/bin/env bash
# Prints a JobSet that runs one command on a TPU slice of GKE, and again after each preemption.
set -euo pipefail

usage() {
  cat >&2 <<'END'
usage: launch/gke.sh train|sweep|evaluate|reproduce ARGUMENT... | kubectl apply -f -

Set TPU_NAME, TPU_IMAGE, TPU_ACCELERATOR (such as tpu-v6e-slice) and TPU_TOPOLOGY (such as 4x4).
Optional: TPU_SPOT=1, TPU_SERVICE_ACCOUNT (default), TPU_HOST_CHIPS (4), TPU_RESTARTS (10),
TPU_PLACEMENT_POLICY, and TPU_VOLUME=CLAIM:/PATH to mount a volume claim on every host.
END
  exit 2
}

fail() {
  echo "gke.sh: $1" >&2
  exit 2
}

# Fails unless the variable $1 matches $2. Patterns also keep a value from breaking the YAML.
require() { [[ ${!1:-} =~ ^($2)$ ]] || fail "$1 is '${!1:-}'. Set it to $3."; }

# For YAML's double quotes, and for Kubernetes, which expands $(NAME) and reduces $$ to $.
quote() {
  local word=$1 backslash=\\
  word=${word//"$backslash"/"$backslash$backslash"}
  word=${word//\"/"$backslash"\"}
  word=${word//$'\n'/"$backslash"n}
  printf '"%s"' "${word//\$/\$\$}"
}

case ${1:-} in train | sweep | evaluate | reproduce) ;; *) usage ;; esac
: "${TPU_SERVICE_ACCOUNT:=default}" "${TPU_HOST_CHIPS:=4}" "${TPU_RESTARTS:=10}"
label='[a-z0-9]([-.a-z0-9]*[a-z0-9])?' number='[1-9][0-9]*'
# A pod's name adds to it, and may have 63 characters.
require TPU_NAME '[a-z]([-a-z0-9]{0,38}[a-z0-9])?' "at most 40 small letters, digits and hyphens"
require TPU_IMAGE '[-A-Za-z0-9_./:@]+' "the image that you built from launch/Dockerfile"
require TPU_ACCELERATOR "tpu[-a-z0-9]+" "GKE's name for the chips, such as tpu-v6e-slice"
require TPU_TOPOLOGY "$number(x$number){1,2}" "the slice's shape, such as 4x4 or 2x2x2"
require TPU_HOST_CHIPS '1|4|8' "the chips of one node: 1, 4 or 8"
require TPU_RESTARTS "0|$number" "how many crashes are tried again"
require TPU_SERVICE_ACCOUNT "$label" "the name of a Kubernetes service account"
require TPU_PLACEMENT_POLICY "($label)?" "the name of the node pool's workload policy"
require TPU_VOLUME "($label:/[^:]+)?" "CLAIM:/PATH"
[[ ${TPU_IMAGE##*/} == *:* && $TPU_IMAGE != *:latest ]] ||
  fail "a restart would pull whatever $TPU_IMAGE is by then. Give a digest, or a tag of its own."

chips=$((${TPU_TOPOLOGY//x/*}))
host_chips=$((chips < TPU_HOST_CHIPS ? chips : TPU_HOST_CHIPS))
((chips % host_chips == 0)) ||
  fail "$TPU_TOPOLOGY does not divide into hosts of $host_chips chips. Check TPU_TOPOLOGY."
hosts=$((chips / host_chips))

volume=${TPU_VOLUME:-}
mount=${volume#*:}
arguments='' previous='' workdir=''
for word; do
  case ${word%%=*} in
    --distributed | --coordinator | --num-processes | --process-id)
      fail "the JobSet joins the hosts itself. Leave out ${word%%=*}."
      ;;
    --workdir) workdir=${word#*=} ;;
  esac
  [[ $previous != --workdir ]] || workdir=$word
  previous=$word
  arguments+="$(quote "$word"), "
done
[[ $1 == evaluate || $workdir == gs://?* || ($mount && $workdir == "${mount%/}"/?*) ]] ||
  fail "a pod's own disk goes with it. Give a --workdir in a bucket, or below TPU_VOLUME's path."
if ((hosts > 1)); then
  # JobSet names the first pod so. Kubernetes fills in the index.
  arguments+="\"--coordinator=$TPU_NAME-hosts-0-0.$TPU_NAME:8482\", \"--num-processes=$hosts\", "
  arguments+="\"--process-id=\$(JOB_COMPLETION_INDEX)\""
fi

nodes="cloud.google.com/gke-tpu-accelerator: \"$TPU_ACCELERATOR\""
and=$'\n                cloud.google.com'
nodes+="$and/gke-tpu-topology: \"$TPU_TOPOLOGY\""
[[ ${TPU_SPOT:-0} == 0 ]] || nodes+="$and/gke-spot: \"true\""
[[ -z ${TPU_PLACEMENT_POLICY:-} ]] || nodes+="$and/placement-policy-name: \"$TPU_PLACEMENT_POLICY\""

cat <<END
apiVersion: jobset.x-k8s.io/v1alpha2
kind: JobSet
metadata:
  name: "$TPU_NAME"
END
# A node pool of several hosts is one slice. One of single hosts may serve many runs.
((hosts == 1)) || cat <<END
  annotations:
    alpha.jobset.sigs.k8s.io/exclusive-topology: cloud.google.com/gke-nodepool
END
cat <<END
spec:
  network:
    enableDNSHostnames: true
    publishNotReadyAddresses: true
  failurePolicy:
    maxRestarts: $TPU_RESTARTS
    # Until the old pods have gone they hold the workdir, and new ones would be refused.
    restartStrategy: BlockingRecreate
    rules:
      - name: refused
        action: FailJobSet
        onJobFailureReasons: [PodFailurePolicy]
        onJobFailureMessagePatterns: ["exit code 2 "]
      - name: preempted
        action: RestartJobSetAndIgnoreMaxRestarts
        onJobFailureReasons: [PodFailurePolicy]
  replicatedJobs:
    - name: hosts
      replicas: 1
      template:
        spec:
          completionMode: Indexed
          completions: $hosts
          parallelism: $hosts
          # No pod can rejoin the others, so all start again.
          backoffLimit: 0
          podFailurePolicy:
            rules:
              - action: FailJob
                onPodConditions: [{type: DisruptionTarget, status: "True"}]
              # When one pod is told to go, the others save too and may be first to exit, with 143.
              - action: FailJob
                onExitCodes: {containerName: stagejax, operator: In, values: [2, 143]}
          template:
            spec:
              restartPolicy: Never
              serviceAccountName: "$TPU_SERVICE_ACCOUNT"
              terminationGracePeriodSeconds: 120
              # As process 1, stagejax would ignore SIGTERM until it trains.
              shareProcessNamespace: true
              nodeSelector:
                $nodes
              containers:
                - name: stagejax
                  image: "$TPU_IMAGE"
                  args: [${arguments%, }]
                  resources:
                    limits: {google.com/tpu: "$host_chips"}
END
[[ -z $volume ]] || cat <<END
                  volumeMounts: [{name: shared, mountPath: $(quote "$mount")}]
              volumes: [{name: shared, persistentVolumeClaim: {claimName: "${volume%%:*}"}}]
END
