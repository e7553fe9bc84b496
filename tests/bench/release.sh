#!/bin/sh
# Times against earlier releases, which are built in the same run.
# Usage: release.sh CLI FOLDER
folder=$2/release

build() {
    mkdir -p "$folder/$1"
    if ! git archive "$1" koopbrs.h koopbrs_cli.c 2>/dev/null | tar x -C "$folder/$1" 2>/dev/null; then
        echo "Not compared with earlier releases: this is no clone of the repository."
        exit 0
    fi
    ${CC:-cc} -std=c99 -O2 "$folder/$1/koopbrs_cli.c" -o "$folder/$1/koopbrs" -lm || exit 1
}

# Prints the seconds, the bytes of tables and the share of the box.
figures() {
    "$1" solve "$2" --json |
        awk -F'[][ ,]+' '/"seconds"/ { seconds = $3 } /"table_bytes"/ { bytes = $3 }
            /"shares"/ { share = $(NF - 1) } END { print seconds, bytes, share }'
}

# Takes a label, the figures of the earlier release, and those of this one.
compare() {
    echo "$2 $3" | awk -v label="$1" '{
        printf "%s: %.1f times as fast, %.2f times the tables; %.3f of the box, against %.3f\n",
            label, $1 / $4, $5 / $2, $6, $3 }'
}

first=ae77193 second=1e4cece
build $first
build $second

for plant in pendulum vanderpol; do
    awk '/^horizon/ { $3 *= 10 } /^dt/ { $3 /= 10 } /^grid/ { $0 = "samples = 50000" } 1' \
        "examples/$plant.ini" >"$folder/fast.ini"
    compare "$plant at 100 Hz, against 1.0" "$(figures "$folder/$first/koopbrs" "$folder/fast.ini")" \
        "$(figures "$1" "$folder/fast.ini")"
done

maze=tests/bench/maze.ini
before=$(figures "$folder/$second/koopbrs" $maze)
compare "the whole maze, against 1.1" "$before" "$(figures "$1" $maze)"
printf '[start]\nx = 0.5 .. 0.7\ny = 0.5 .. 0.7\nh = -0.1 .. 0.1\n' | cat $maze - >"$folder/start.ini"
"$1" solve "$folder/start.ini" >/dev/null || exit 1
compare "the maze from a start, against the whole in 1.1" "$before" "$(figures "$1" "$folder/start.ini")"
