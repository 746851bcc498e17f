"""Branch and bound over boxes of power shares.

In the terms of `allocation.search`, the proof uses two facts.

1. **f_i never rises with γ.** No link's error rate does, and each curve is non-decreasing in the
   BER. Nothing else is asked of the table: ladders need not be monotone, smooth or convex.
2. **I_i is concave and rising in q.** It is the least, over all beams, of functions that are affine
   and rising in q.

A *box* is the set of q with Σq = 1, l ≤ q ≤ u and γ⁻ ≤ γ(q) ≤ γ⁺. The search starts from one box
that holds everything, and treats each box as follows.

**A plane under the interference.** The box lies in the simplex q ≥ l, Σq ≤ 1. A concave function
lies above the plane through its values at a simplex's corners, so

    I(q) ≥ J(q) = I(l) + C (q − l),    C ≥ 0.

Each corner is a rank-one change from l, so one matrix inverse gives all of C.

**One budget for all users.** Let Γ = diag(γ⁻), Δ = γ − γ⁻ and z = q − Γ J(q). Since q_i = γ_i
I_i(q),

    z_i ≥ Δ_i J_i(q) ≥ 0.

If ΓC has a spectral radius of 1 or more, no q satisfies this and the box is empty. Otherwise A = (I
− ΓC)⁻¹ ≥ 0 and q = q⁰ + Az, where q⁰ is the point with z = 0. Let μ be A's column sums and y_i =
μ_i z_i. Then Σq = 1 reads Σy = s, with s = 1 − Σq⁰. Write E = CA diag(μ)⁻¹ and m_i = min_k E_ik, so
that J_i(q) ≥ J_i(q⁰) + m_i s + (E_ii − m_i) y_i. Putting that into the inequality for z_i gives

    y_i ≥ c_i(γ_i) = a_i Δ_i / (1 − r_i Δ_i),
    with a_i = μ_i (J_i(q⁰) + m_i s) and r_i = μ_i (E_ii − m_i).

So every point of the box has Σ c_i(γ_i) ≤ s, and the users are coupled through that sum alone.

**A price for the budget.** Cut each user's SINR range into cells with edges g_0 < g_1 < …. Inside
cell k, f_i is at least its value at the top, and c_i is at least its value at the bottom. For any λ
≥ 0, every point of the box therefore has a distortion of at least

    Σ_i min_k [ β_i f_i(g_{k+1}) + λ c_i(g_k) ] − λ s.

f_i is computed exactly at each edge and never interpolated. The choice of λ and of the cells
decides only how tight the bound is.

**Shrinking and splitting.** The minimising cells suggest a q, which is scored and may become the
best plan. Holding one user to one cell in the sum above bounds all points in that cell; cells that
cannot beat the best plan by the gap are dropped. What is left is halved in one user's SINR, or in
one user's power while the interference is still too uncertain.

When no box is open, nothing is better than the best plan by more than the gap. If a limit stops the
search, `lower_bound` is the least bound among the open boxes.

The plain box search in `benchmarks/box_search.py` uses only Σ β_i f_i(γ_i(u_i, l_−i)), which lets
every user have the box's spare power at once. Its error is proportional to the box's width. The
error of the budget above is proportional to the width's square, which is why far fewer boxes do.

**Floating point.** The argument is exact; the arithmetic is double precision, not interval
arithmetic. The limits on I are widened by 1e-12 + 4e-16 × the total SNR, to cover the error of the
matrix inverse. Distortions within 1e-12 × Σβ of each other count as equal. With dependent channels
at a very high SNR, rounding can leave the plan further from the bound than the gap, and
`plan.notes` then says so.
"""
