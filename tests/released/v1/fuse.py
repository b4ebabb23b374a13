def melting(inrush_a, inrush_ms, rating_a2s):
    return inrush_a**2 * inrush_ms / 1000 / rating_a2s
