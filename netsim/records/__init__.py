"""What passes between elements, engines and observers: visits, packets, the clock, and an element's site."""
