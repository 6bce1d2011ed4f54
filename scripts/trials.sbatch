#!/bin/bash
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=01:00:00
#
# Usage: scripts/trials.sbatch CONFIG TRIALS [OPTION of lddisc]...
#
# Run it from the shell, with lddisc on the PATH. It submits itself twice: as an array with a task for each
# trial, and as a report that waits for the array. It prints the two job ids. Options for sbatch go in
# SBATCH_OPTIONS, as in SBATCH_OPTIONS="--partition=short --cpus-per-task=16".
set -euo pipefail

case "${1:-}" in
--as-trial)
    shift
    exec lddisc report "$@" --trial "$SLURM_ARRAY_TASK_ID"
    ;;
--as-report)
    shift
    exec lddisc report "$@"
    ;;
esac

if [[ $# -lt 2 || ! $2 =~ ^[1-9][0-9]*$ ]]; then
    echo "Usage: $0 CONFIG TRIALS [OPTION of lddisc]..." >&2
    exit 2
fi
if ! command -v lddisc >/dev/null; then
    echo "lddisc is not on the PATH. Activate its environment first." >&2
    exit 2
fi
trials=$2
# A task is a job already, so it must not start the jobs of a `cluster:` section.
arguments=("$1" --set "trials=$trials" --set cluster=null "${@:3}")
read -ra site <<<"${SBATCH_OPTIONS:-}"

submit() {
    sbatch --parsable "${site[@]}" "$@" "${arguments[@]}" | cut -d ';' -f 1
}

array=$(submit --job-name=lddisc-trial --array="0-$((trials - 1))" --output=lddisc-%A-%a.log "$0" --as-trial)
# After any end, not only success: the report gathers the trials that are there, and names the rest.
report=$(submit --job-name=lddisc-report --dependency="afterany:$array" --output=lddisc-%j.log "$0" --as-report)
echo "$array $report"
