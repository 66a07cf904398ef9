// SPDX-License-Identifier: MPL-2.0

//! Ratios of times within one round.

/// For each contender, the medians of its seconds and of its ratio to the first. They take turns,
/// so that a noisy neighbour hits all alike, in another order each round, since each inherits the
/// heap that the last has left.
pub fn compare<T, const N: usize>(
    rounds: usize,
    mut contenders: [T; N],
    measure: impl Fn(&mut T) -> f64,
) -> [(f64, f64); N] {
    let mut seconds = vec![[0.0; N]; rounds];
    let (mut random, mut order) = (fastrand::Rng::with_seed(1), Vec::from_iter(0..N));
    for round in &mut seconds {
        random.shuffle(&mut order);
        for &index in &order {
            round[index] = measure(&mut contenders[index]);
        }
    }
    let median = |value: &dyn Fn(&[f64; N]) -> f64| {
        let mut values: Vec<_> = seconds.iter().map(value).collect();
        values.sort_by(f64::total_cmp);
        values[rounds / 2]
    };
    std::array::from_fn(|index| {
        (median(&|round| round[index]), median(&|round| round[index] / round[0]))
    })
}
