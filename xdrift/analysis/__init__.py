"""Maps, scores, simulations and transport: functions of a fitted density."""
