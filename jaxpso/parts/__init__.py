"""What methods share: velocity rules, topologies, boundary rules, schedules, exemplars and swarm measures."""
