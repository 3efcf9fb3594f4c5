sleep "${PAUSE:-0}"
awk -v n="$1" -v b="$2" -v s="$3" 'BEGIN {
    printf "cost = %.12g\nwait = %.12g\n", n + (b - 2)^2 + 0.01 * sin(s), 12 / n + 0.01 * cos(s)
    printf "load = %.12g\n", n * b }'
