# Calibrate a random epidemic, so that its mean course matches the boys in bed during the influenza
# of 1978 in an English boarding school (as commonly tabulated from BMJ 1978, 1:587).
#   stars run examples/outbreak/outbreak.yaml
command: [python, outbreak.py, "{contacts}", "{days_about}", "{days_in_bed}", "{seed}"]
variables:
  contacts: {start: 1, low: 0.2, high: 10, log: true}
  days_about: {start: 3, low: 0.5, high: 10, log: true}
  days_in_bed: {start: 4, low: 0.5, high: 10, log: true}
outputs: # a count's scale is about its square root
  day1: {match: 3, scale: 2}
  day2: {match: 8, scale: 3}
  day3: {match: 26, scale: 5}
  day4: {match: 76, scale: 9}
  day5: {match: 225, scale: 15}
  day6: {match: 298, scale: 17}
  day7: {match: 258, scale: 16}
  day8: {match: 233, scale: 15}
  day9: {match: 189, scale: 14}
  day10: {match: 128, scale: 11}
  day11: {match: 68, scale: 8}
  day12: {match: 29, scale: 5}
  day13: {match: 14, scale: 4}
  day14: {match: 4, scale: 2}
budget: 300
timeout: 60
