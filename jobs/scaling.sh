#!/bin/bash
# A strong or weak scaling study: one job for each rank count, and a last job that makes the table and the plot:
#
#     jobs/scaling.sh DIR CASE --ranks N... [--weak] [OPTION of parladdr study scaling]...
set -e

out=${1:?usage: $0 DIR CASE --ranks N... [--weak] [OPTION]...}
site=${PARLADDR_SITE:-$(dirname "$0")/site.sh}
source "$site"
(load_environment && parladdr study scaling --out "$out" --slurm "$site" "${@:2}")
bash "$out/submit.sh"
