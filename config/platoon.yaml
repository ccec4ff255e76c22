# A platoon of road cars. These are the defaults; docs/parameters.md has every key.
# Sizes, spacing and limits take one number, or a list with one per vehicle.
/**:
  ros__parameters:
    scenario: platoon
    period: 0.1
    horizon: 10
    reference_speed: 25.0
    vehicles:
      count: 5
      length: 4.5
    spacing:
      standstill: 4.0
      headway: 0.8
    limits:
      accel_min: -6.0
      accel_max: 2.5
      speed_max: 40.0
      gap_min: 2.0
    solver:
      method: cached-newton
