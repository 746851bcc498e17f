"""The solvers `global` and `fast`, which search over the powers of the dual uplink.

Any SINRs that downlink beams and powers can reach, the uplink reaches with the same total power,
and the reverse. There MMSE beams are best for all users at once, so only the shares q ≥ 0 of the
power are left to choose. Scaling q up raises every SINR, so Σq = 1. With P folded into the
channels,

    γ_i(q) = q_i / I_i(q),    I_i(q) = 1 / h_iᴴ (I + Σ_{j≠i} q_j h_j h_jᴴ)⁻¹ h_i.

Each user takes its best option n: a rung at R_c = R_s/T, the lowest rate that fits, or on a real
link a rung in one of the modes that carry it. A mode is left out only if another loses fewer
packets, and fewer for each bit, at every SINR, so the bound covers every mode. The user's
distortion is f_i(γ) = min_n D_i(n, γ), and the problem is to minimise Σ β_i f_i(γ_i(q)). The best q
is carried back to the downlink, where the plan is scored.
"""
