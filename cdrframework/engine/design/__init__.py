"""First stage: from a point to its design. It compiles, sets exact terms aside, and divides the shots."""
