"""How amounts develop: link ratios, σ, patterns, and the judgement on them."""
