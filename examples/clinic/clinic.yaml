# Staff a clinic so that wages and waiting cost least. It needs SimPy: pip install simpy
#   stars run examples/clinic/clinic.yaml
command: [python, clinic.py, "{reception}", "{nurse}", "{doctor}", "{lab}", "{seed}"]
variables: # patients per hour
  reception: {start: 11, low: 2, high: 60}
  nurse: {start: 11, low: 2, high: 60}
  doctor: {start: 11, low: 2, high: 60}
  lab: {start: 11, low: 2, high: 60}
budget: 300
timeout: 60
