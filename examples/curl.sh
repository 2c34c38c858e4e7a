#!/usr/bin/env bash
# The service from the shell. Start `lainiotis serve` first, or give another service's URL.
set -euo pipefail
system=${1:-http://127.0.0.1:8000}/v1/systems/tank
call() { curl --silent --show-error --fail-with-body "$@" && echo; }
json=(--header 'Content-Type: application/json')

echo "A water level, watched by a float and by two pressure gauges:"
call --request PUT "$system" "${json[@]}" --data '{
  "states": ["level"], "F": [[1]], "Q": 0.01,
  "clusters": [{"name": "float", "H": [[1]], "R": 0.04},
               {"name": "gauges", "H": [[9.8], [9.8]], "R": 1, "sensors": ["east", "west"]}]}'

echo "Three steps from the float:"
call "$system/clusters/float/measurements" "${json[@]}" --data '{"start": 0, "z": [[2.0], [2.1], [2.3]]}'
call "$system/estimate"

echo "The gauges deliver the same steps late, as CSV and with a gap:"
call "$system/clusters/gauges/measurements" --header 'Content-Type: text/csv' \
    --data-binary $'step,east,west\n0,19.9,20.3\n1,,21.0\n2,21.8,22.4\n'
call "$system/estimate"

echo "A retry changes nothing, and a correction needs ?replace=true:"
call "$system/clusters/float/measurements" "${json[@]}" --data '{"start": 2, "z": [[2.3]]}'
call "$system/clusters/float/measurements?replace=true" "${json[@]}" --data '{"start": 2, "z": [[2.2]]}'

echo "A forecast, and the smoothed history:"
call "$system/estimate?step=10"
call "$system/estimates?smoothed=true&format=csv"
call --request DELETE "$system"
