# The least wages with which patients queue for at most 10 minutes on average.
# It needs SimPy: pip install simpy
#   stars run examples/clinic/staff.yaml
command: [python, staff.py, "{reception}", "{nurse}", "{doctor}", "{lab}", "{seed}"]
variables: # people
  reception: {start: 3, low: 1, high: 10, integer: true}
  nurse: {start: 6, low: 1, high: 10, integer: true}
  doctor: {start: 7, low: 1, high: 10, integer: true}
  lab: {start: 4, low: 1, high: 10, integer: true}
outputs:
  wages: # per hour
  wait: {high: 10} # minutes
  longest: # only recorded
objective: wages
constraints:
  - {terms: {nurse: 1, doctor: 1}, high: 13} # each needs a room
budget: 300
timeout: 60
