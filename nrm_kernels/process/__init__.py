"""The process of NGG measures over epochs, written once for topics, words and clusters.

An atom has a jump J and a lifetime [b, d]. With concentration θ, discount a and survival q, the atoms
of the stationary process over T epochs are a Poisson process with intensity

    θ · w(b, d) · J^(−1−a) e^(−J) / Γ(1−a),      w(b, d) = (1−q)^[b>0] · q^(d−b) · (1−q)^[d<T−1].

Epoch m has a latent mass U_m, and V = U_b + … + U_d tilts an atom by e^(−JV). One update is

    occupied.draw_latent_mass → occupied.draw_occupied → parameters.draw_parameters → empty.draw_empty

`collapsed` has the steps of a sampler without totals. `epoch_layer` and `levels` lie between the process and its data.

Every kernel of the update takes a batch of processes that share their parameters: one row of U per process, and
the atoms of process c at `offsets[c]:offsets[c + 1]`. Each process draws from the stream `subkey(key, ids[c])`.
"""
