description: Abilene, the Internet2 backbone, with a cheap coastal ring and expensive inland links
# The cities and links are Abilene's. Delays are those of fibre over the great-circle distance,
# at 200 km a millisecond. Costs and capacities are made up, to give the controller a choice.
defaults: {capacity: 100Mbps, jitter: 0ms, loss: 0}
nodes:
  Seattle: {lat: 47.61, lon: -122.33}
  Sunnyvale: {lat: 37.37, lon: -122.04}
  Los Angeles: {lat: 34.05, lon: -118.24}
  Denver: {lat: 39.74, lon: -104.98}
  Kansas City: {lat: 39.10, lon: -94.58}
  Houston: {lat: 29.76, lon: -95.36}
  Indianapolis: {lat: 39.77, lon: -86.16}
  Atlanta: {lat: 33.75, lon: -84.39}
  Chicago: {lat: 41.85, lon: -87.65}
  Washington: {lat: 38.90, lon: -77.04}
  New York: {lat: 40.71, lon: -74.01}
links:
  - {src: Seattle, dst: Sunnyvale, delay: 5.7ms, cost: 1}
  - {src: Sunnyvale, dst: Los Angeles, delay: 2.5ms, cost: 1}
  - {src: Los Angeles, dst: Houston, delay: 11.0ms, cost: 1}
  - {src: Houston, dst: Atlanta, delay: 5.6ms, cost: 1}
  - {src: Atlanta, dst: Washington, delay: 4.4ms, cost: 1}
  - {src: Washington, dst: New York, delay: 1.6ms, cost: 1}
  - {src: New York, dst: Chicago, delay: 5.7ms, cost: 1}
  - {src: Seattle, dst: Denver, delay: 8.2ms, cost: 10}
  - {src: Sunnyvale, dst: Denver, delay: 7.5ms, cost: 10}
  - {src: Denver, dst: Kansas City, delay: 4.5ms, cost: 10}
  - {src: Kansas City, dst: Houston, delay: 5.2ms, cost: 10}
  - {src: Kansas City, dst: Indianapolis, delay: 3.6ms, cost: 10}
  - {src: Indianapolis, dst: Atlanta, delay: 3.4ms, cost: 10}
  - {src: Indianapolis, dst: Chicago, delay: 1.3ms, cost: 10}
