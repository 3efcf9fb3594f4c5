sleep "${PAUSE:-0}"
awk -v a="$1" -v b="$2" -v s="$3" 'BEGIN { printf "%.12g\n", (a - 1)^2 + (b - 1)^2 + 0.01 * sin(s) }'
