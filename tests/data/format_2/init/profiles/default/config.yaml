# Every file is written atomically, so what an interrupted job finished is worth keeping.
keep-incomplete: true
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
quiet: reason
