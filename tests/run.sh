#!/bin/sh
# Runs every group of tests and adds up their last lines. `make test` sets the variables.
passed=0 failed=0

group() {
    "$@" >"$BUILD/group.log" 2>&1
    status=$?
    last=$(tail -n 1 "$BUILD/group.log")
    case $last in
    *" passed, "*" failed")
        sed '$d' "$BUILD/group.log"
        count=${last#*, }
        passed=$((passed + ${last%% *})) failed=$((failed + ${count%% *}))
        [ "$status" = 0 ] || [ "${count%% *}" != 0 ] || failed=$((failed + 1))
        ;;
    *)
        cat "$BUILD/group.log"
        echo "FAIL $*: ended early with status $status"
        failed=$((failed + 1))
        ;;
    esac
}

group "$BUILD/unit" $SKIP
group "$BUILD/export-loop" "$BUILD/lifted.kbrs"
group "$BUILD/export-hold" "$BUILD"
group "$BUILD/export-observe" "$BUILD/servo.kbrs"
group "$BUILD/export-control" "$BUILD"
group sh tests/cli.sh
group sh tests/manual.sh
echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
