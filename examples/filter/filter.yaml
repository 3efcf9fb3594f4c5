# Choose a filter's parts so that, tolerances included, it is closest to the wanted response.
# It needs ngspice: apt-get install ngspice
#   stars run examples/filter/filter.yaml
command: [ngspice, -b, filter.cir]
template: filter.cir
pattern: "distance ="
variables: # ohms and farads
  r1: {start: 4700, low: 100, high: 1e6, log: true}
  r2: {start: 4700, low: 100, high: 1e6, log: true}
  c1: {start: 1e-8, low: 1e-10, high: 1e-6, log: true}
  c2: {start: 1e-8, low: 1e-10, high: 1e-6, log: true}
budget: 300
timeout: 60
