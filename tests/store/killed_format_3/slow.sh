sleep "${PAUSE:-0}"
echo "step f2"
awk "BEGIN {print 1, 1 * $2 * (1.1 - $1) ^ 2}"
