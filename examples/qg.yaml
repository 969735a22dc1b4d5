# An ocean of 129 x 129 points, seen along satellite tracks (Sakov and Oke 2008).
# It takes about a minute. The first run also spins up the truth and the members, which are then kept.
name: Two gyres, seen from a satellite
cycles: 300
burn_in: 50
model: qg
observations: {every: 4, tracks: 300, error: {variance: 4}}
initial: {start: attractor}
method:
  name: letkf
  members: 25
  inflation: {posterior: 1.04}
  localization: {half_width: 18.2}
output: {every: 10}
