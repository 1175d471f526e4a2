"""From a method's result to the booked reserve: bases, methods by origin and adjustments."""
