# Road cars at a four-armed junction. These are the defaults; docs/parameters.md has every key.
/**:
  ros__parameters:
    scenario: intersection
    reference_speed: 11.0
    intersection:
      # The vehicles that are there at the start: without a flow, the paper's 15 by default.
      # NS enters from the north and leaves to the south.
      # manoeuvres: [NS, EW, EW, WE, NS]
      # Above zero, this many vehicles an hour keep arriving.
      flow: 0.0
      lane_width: 3.5
      half_size: 8.0
      turn_speed: 5.0
    limits:
      accel_min: -6.0
      accel_max: 2.5
      speed_max: 13.9
      gap_min: 2.0
