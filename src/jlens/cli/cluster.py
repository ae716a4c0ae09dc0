"""Joining the other processes of a run."""

import os
import re
from collections.abc import Mapping
from typing import Any

import jax

from jlens.errors import InputError


def join(cluster: str) -> None:
    """`cluster` is the value of `--distributed`."""
    settings = cluster_settings(cluster, os.environ)
    # JAX's own handler of SIGTERM only takes note of it, and the process would go on starting.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(**settings)


def cluster_settings(cluster: str, environment: Mapping[str, str]) -> dict[str, Any]:
    if not cluster:
        if "SLURM_JOB_ID" not in environment:
            raise InputError("outside a Slurm job, --distributed needs HOST:PORT,COUNT,INDEX")
        if "SLURM_STEP_NODELIST" not in environment:
            raise InputError(
                "in a Slurm job, start jlens with srun, or give --distributed HOST:PORT,COUNT,INDEX"
            )
        return {"cluster_detection_method": "slurm", "local_device_ids": _own_gpus(environment)}
    match = re.fullmatch(r"(\S+:\d+),(\d+),(\d+)", cluster)
    if not match or int(match[3]) >= int(match[2]):
        raise InputError(
            f"--distributed takes nothing, or HOST:PORT,COUNT,INDEX with INDEX below COUNT, not {cluster!r}"
        )
    return {
        "coordinator_address": match[1],
        "coordinator_bind_address": match[1],  # By default JAX would listen on every interface.
        "num_processes": int(match[2]),
        "process_id": int(match[3]),
        "cluster_detection_method": "deactivate",
    }


def _own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Among those that this task sees. JAX would take the one at the task's place in its node.

    That is right only where all tasks see all the node's GPUs, and there are as many of those as tasks.
    """
    listed = environment.get("CUDA_VISIBLE_DEVICES") or environment.get("ROCR_VISIBLE_DEVICES")
    if not listed or "JAX_LOCAL_DEVICE_IDS" in environment:
        return None
    visible = len(listed.split(","))
    bound = "SLURM_GPUS_PER_TASK" in environment or "gpu" in environment.get("SLURM_TRES_PER_TASK", "")
    if visible == 1 or (bound and environment.get("SLURM_GPU_BIND") != "none"):
        return list(range(visible))
    # Such as "4(x2),3": four tasks on each of two nodes, and three on the last.
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    on_nodes = [int(tasks) for tasks, nodes in groups for _ in range(int(nodes or 1))]
    if not on_nodes:
        return None
    tasks, place = on_nodes[int(environment.get("SLURM_NODEID", 0))], int(environment.get("SLURM_LOCALID", 0))
    if visible % tasks:
        raise InputError(f"this node has {tasks} tasks for {visible} GPUs. Start one task for each GPU")
    return list(range(place * visible // tasks, (place + 1) * visible // tasks))
