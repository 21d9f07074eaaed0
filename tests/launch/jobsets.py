"""A stand-in for the controllers of JobSets and Jobs, whose pods are processes on loopback."""

import json
import os
import re
import subprocess
import sys

from tests.launch.cluster import LAUNCH, free_port


def job_of(jobset):
    (replicated,) = jobset["spec"]["replicatedJobs"]
    return replicated["template"]["spec"]


def arguments_of(jobset, index):
    """The container's, as the kubelet expands them."""
    (container,) = job_of(jobset)["template"]["spec"]["containers"]
    known = {"$$": "$", "$(JOB_COMPLETION_INDEX)": str(index)}
    return [
        re.sub(r"\$\$|\$\(\w+\)", lambda found: known.get(found[0], found[0]), word)
        for word in container["args"]
    ]


def start_pods(jobset, source):
    """Runs the image's entry point in `source`, which stands for its working folder."""
    entry = re.search(r"^ENTRYPOINT (.*)", (LAUNCH / "Dockerfile").read_text(), re.MULTILINE)[1]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    name, (replicated,) = jobset["metadata"]["name"], jobset["spec"]["replicatedJobs"]
    first_pod = rf"^--coordinator={name}-{replicated['name']}-0-0\.{name}:\d+$"
    loopback, pods = f"--coordinator=127.0.0.1:{free_port()}", []
    for index in range(job_of(jobset)["parallelism"]):
        words = [re.sub(first_pod, loopback, word) for word in arguments_of(jobset, index)]
        assert loopback in words and "--distributed" not in words
        pods.append(
            subprocess.Popen(
                [*json.loads(entry), *words],
                cwd=source,
                env=os.environ | {"JAX_NUM_CPU_DEVICES": "1", "PATH": path},
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
            )
        )
    return pods


def action_after(jobset, status, disrupted=False):
    """What becomes of the JobSet when its first pod to fail ends so."""
    job = job_of(jobset)
    assert job["backoffLimit"] == 0 and job["template"]["spec"]["restartPolicy"] == "Never"
    (container,) = job["template"]["spec"]["containers"]
    reason, message = "BackoffLimitExceeded", ""
    for rule in job["podFailurePolicy"]["rules"]:
        assert rule["action"] == "FailJob"
        if codes := rule.get("onExitCodes"):
            assert (codes["containerName"], codes["operator"]) == (container["name"], "In")
            matches, about = status in codes["values"], f"failed with exit code {status}"
        else:
            assert rule["onPodConditions"] == [{"type": "DisruptionTarget", "status": "True"}]
            matches, about = disrupted, "has condition DisruptionTarget"
        if matches:
            reason, message = "PodFailurePolicy", f"{about} matching FailJob rule"
            break
    for rule in jobset["spec"]["failurePolicy"]["rules"]:
        patterns = rule.get("onJobFailureMessagePatterns", [""])
        if reason in rule["onJobFailureReasons"] and any(re.search(p, message) for p in patterns):
            return rule["action"]
    return "RestartJobSet"
