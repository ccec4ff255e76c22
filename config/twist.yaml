# Vehicles that take a target speed, as ros2_control's steering controllers do. The yaw rate in
# these commands is zero: on anything but a straight road, merge them with your own steering.
/**:
  ros__parameters:
    command:
      topic: <name>/cmd_vel
      type: geometry_msgs/msg/TwistStamped
      speed_field: twist.linear.x
      stamp_fields: [header.stamp]
