# The paper's platoon: points with shared weights and no stopping protection. Not for a road.
/**:
  ros__parameters:
    scenario: paper_platoon
    reference_speed: 30.0
    spacing:
      standstill: 100.0
      headway: 0.3
    limits:
      accel_min: -30.0
      accel_max: 30.0
      speed_min: 10.0
      speed_max: 40.0
      gap_min: 20.0
