# @package _global_
# Job arrays on a SLURM cluster. Change a value with, say, hydra.launcher.partition=gpu.
# With --dry-run, it shows the script and the number of jobs, and submits nothing.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  mode: MULTIRUN
  launcher:
    partition: null
    account: null
    gpus_per_node: null
    cpus_per_task: 2
    mem_gb: null
    timeout_min: 240
    max_num_timeout: 20  # a job that reaches its time limit is requeued, and resumes
    tasks_per_node: 1  # the job starts its own process for each of trainer.devices
