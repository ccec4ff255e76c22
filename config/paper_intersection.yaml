# The paper's intersection: points that each follow their last conflicting predecessor, which
# leaves other conflicts unprotected. Not for a road.
/**:
  ros__parameters:
    scenario: paper_intersection
    reference_speed: 6.0
    spacing:
      standstill: 15.0
      headway: 0.0
    limits:
      accel_min: -30.0
      accel_max: 30.0
      speed_min: 1.0
      speed_max: 10.0
      gap_min: 10.0
