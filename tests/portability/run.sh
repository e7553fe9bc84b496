#!/bin/sh
# Other compilers, boards, word sizes and byte orders. `make portability` sets the variables;
# PARTS picks some of the parts at the foot.
. tests/support/check.sh
cd "$root" || exit 1

# As check, and shows the last line of the output: a figure.
show() {
    check "$@"
    echo "$1: $(tail -n 1 "$scratch/check.log")"
}

# A file that uses nothing of the header is where unused functions would show.
quiet() {
    echo '#include "koopbrs.h"
int anchor;' | "$@" $WARNINGS -Werror -I. -DKOOPBRS_IMPLEMENTATION -c - -o "$scratch/quiet.o"
}

every_switch_combination() {
    for bits in $(seq 0 31); do
        flags=
        for switch in FLOAT NO_MALLOC NO_STDIO RUNTIME_ONLY STATIC; do
            [ $((bits % 2)) = 0 ] || flags="$flags -DKOOPBRS_$switch"
            bits=$((bits / 2))
        done
        quiet "$@" $flags || return 1
    done
}

small="-DKOOPBRS_FLOAT -DKOOPBRS_NO_MALLOC -DKOOPBRS_NO_STDIO"

needs_no_heap_or_stdio() {
    quiet gcc -x c -std=c99 $small && ! nm -u "$scratch/quiet.o" | grep -E 'alloc|free|printf|fopen|std(in|out)|clock'
}

on_board() {
    $ARM -O2 -DON_BOARD "$@" tests/support/*.c $ARM_BOARD -o "$scratch/board.elf" &&
        timeout 200 $QEMU_ARM "$scratch/board.elf"
}

# The stack is the sum of every frame, which no chain of calls can exceed.
footprint() {
    $ARM -DCONTROLLER_FILE="\"$1.h\"" -DFILTER="$1_filter" -fstack-usage -fdata-sections \
        -c tests/portability/footprint.c -o "$scratch/footprint.o" || return 1
    code=$(arm-none-eabi-size -A "$scratch/footprint.o" | awk '/^\.text/ { sum += $2 } END { print sum }')
    stack=$(awk '{ sum += $(NF - 1) } END { print sum }' "$scratch/footprint.su")
    echo "$code bytes of code, $stack of stack"
    [ "$code" -le 4096 ] && [ "$stack" -le 512 ]
}

fits_max_bytes() {
    printf '[problem]\nmax_bytes = %s\n' "$1" | cat examples/pendulum.ini - | ./koopbrs solve - -o - |
        ./koopbrs export - --name small -o "$scratch/small.h" &&
        $ARM -I"$scratch" -DCONTROLLER_FILE='"small.h"' -DFILTER=small_filter \
            -c tests/portability/footprint.c -o "$scratch/small.o" &&
        arm-none-eabi-size "$scratch/small.o" | awk -v most="$1" 'NR == 2 { print $4, "bytes"; exit $4 > most }'
}

# 400,000 cycles are the plant's 25 ms at 16 MHz.
on_avr() {
    timeout 200 simavr -m atmega328p -f 16000000 "$BUILD/avr.elf" 2>&1 | grep -o '[0-9]* runs arrived.*worst' |
        awk -v sizes="$(avr-size "$BUILD/avr.elf" | awk 'NR == 2 { print $1 + $2, "bytes of flash,", $2 + $3, "of static RAM" }')" '
            { print $0 ";", sizes; good = $1 >= 50 && $4 == 0 && $(NF - 1) < 400000 } END { exit !good }'
}

# foreign NAME EMULATOR COMPILER FLAGS: the unit tests, and result files both ways.
foreign() {
    there="$BUILD/$1"
    $MAKE -s BUILD="$there" CLI="$there/koopbrs" RUN="timeout 300 $2" CC="$3" CFLAGS="-O2 -Werror $4" LDFLAGS=-static unit all >"$scratch/unit.log" ||
        { cat "$scratch/unit.log"; return 1; }
    ./koopbrs sample examples/duffing.ini >"$scratch/states.csv" &&
        $2 "$there/koopbrs" solve examples/duffing.ini -o "$scratch/theirs.kbrs" >/dev/null || return 1
    for file in "$BUILD/duffing.kbrs" "$scratch/theirs.kbrs"; do
        ./koopbrs query "$file" "$scratch/states.csv" | cut -d, -f1 >"$scratch/steps" && grep -q 10 "$scratch/steps" &&
            $2 "$there/koopbrs" query "$file" "$scratch/states.csv" | cut -d, -f1 | cmp - "$scratch/steps" || return 1
    done
    tail -n 1 "$scratch/unit.log"
}

compilers() {
    check "gcc with every combination of switches" every_switch_combination gcc -x c -std=c99
    check "clang with every combination of switches" every_switch_combination clang -x c -std=c99 -fsyntax-only
    check "no heap or stdio" needs_no_heap_or_stdio
    for flags in "" "$small -DKOOPBRS_STATIC"; do
        check "g++ $flags" quiet g++ -x c++ -std=c++11 $flags
        check "clang++ $flags" quiet clang++ -x c++ -std=c++17 -fsyntax-only $flags
        check "arm-none-eabi-gcc $flags" quiet $ARM -O0 -x c $flags
    done
    check "avr-gcc, the whole header" quiet avr-gcc -x c -std=c99 -mmcu=atmega2560 $small
    check "g++ on an export" g++ -x c++ $WARNINGS -Werror -I. -fsyntax-only "$BUILD/lifted.h"
    check "mingw-w64" x86_64-w64-mingw32-gcc -std=c99 $WARNINGS -Werror koopbrs_cli.c -o "$scratch/koopbrs.exe"
    check "tcc" sh -c "tcc -Wall -Werror koopbrs_cli.c -o $scratch/tiny -lm && $scratch/tiny solve examples/duffing.ini"
}

boards() {
    show "Cortex-M3 example" timeout 60 $QEMU_ARM "$BUILD/cortex-m.elf"
    show "Cortex-M3 closed loops" on_board tests/export/loop.c
    show "Cortex-M3 solve" on_board tests/portability/solve.c
    show "Cortex-M3 solve" on_board tests/portability/solve.c $small
    show "Cortex-M3 controller, one input" footprint swing
    show "Cortex-M3 controller, two inputs and a lifting" footprint lifted
    show "max_bytes = 65536" fits_max_bytes 65536
    show "max_bytes = 16384" fits_max_bytes 16384
    show "ATmega328P" on_avr
}

float() { show "KOOPBRS_FLOAT" foreign float "" gcc -DKOOPBRS_FLOAT; }
i686() { show "32-bit x86" foreign i686 qemu-i386 i686-linux-gnu-gcc "-msse2 -mfpmath=sse"; }
mips() { show "big-endian MIPS" foreign mips qemu-mips mips-linux-gnu-gcc; }

for part in ${PARTS:-compilers boards float i686 mips}; do $part; done
finish
