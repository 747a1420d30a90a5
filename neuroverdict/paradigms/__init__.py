"""What a person is shown and when. The presenter and the simulator both follow these schedules."""
