# Vehicles that take a target speed and an unsigned limit on the acceleration. The steering angle
# in these commands is zero: on anything but a straight road, merge them with your own steering.
/**:
  ros__parameters:
    command:
      topic: <name>/ackermann_cmd
      type: ackermann_msgs/msg/AckermannDriveStamped
      acceleration_field: drive.acceleration
      unsigned: true
      speed_field: drive.speed
      stamp_fields: [header.stamp]
