#!/bin/sh
# Fast clocks and long horizons, against the first release built in the same run.
# Usage: release.sh CLI FOLDER
folder=$2/release
mkdir -p "$folder"
if ! git archive ae77193 koopbrs.h koopbrs_cli.c 2>/dev/null | tar x -C "$folder" 2>/dev/null; then
    echo "Not compared with the first release: this is no clone of the repository."
    exit 0
fi
${CC:-cc} -std=c99 -O2 "$folder/koopbrs_cli.c" -o "$folder/koopbrs" -lm || exit 1

# Prints the seconds, the bytes of tables and the share of the box.
figures() {
    "$1" solve "$folder/fast.ini" --json |
        awk -F'[][ ,]+' '/"seconds"/ { seconds = $3 } /"table_bytes"/ { bytes = $3 }
            /"shares"/ { share = $(NF - 1) } END { print seconds, bytes, share }'
}

for plant in pendulum vanderpol; do
    awk '/^horizon/ { $3 *= 10 } /^dt/ { $3 /= 10 } /^grid/ { $0 = "samples = 50000" } 1' \
        "examples/$plant.ini" >"$folder/fast.ini"
    echo "$plant $(figures "$folder/koopbrs") $(figures "$1")" | awk '{
        printf "%s at 100 Hz: %.1f times as fast, %.2f times the tables; %.3f of the box, against %.3f\n",
            $1, $2 / $5, $6 / $3, $7, $4 }'
done
