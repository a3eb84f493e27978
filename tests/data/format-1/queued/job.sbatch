#!/bin/bash
# Options given to sbatch win over those below: sbatch --time=4:00:00 --mem=4G --partition=NAME
#SBATCH --job-name=evodiv
#SBATCH --array=0-1
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=12:00:00
#SBATCH --output="@FOLDER@/slurm/%A_%a.log"
#SBATCH --open-mode=append

# Two minutes before its time limit a task is told to save. It then puts itself back in the queue.
#SBATCH --signal=B:USR1@120
#SBATCH --requeue

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 BLIS_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
export PYTHONPATH=@PACKAGE@${PYTHONPATH:+:$PYTHONPATH}
exec @PYTHON@ -P -m evodiv.sweeps.array_task \
    @FOLDER@ slurm/tasks-14c58851.txt "$SLURM_ARRAY_TASK_ID" 30
