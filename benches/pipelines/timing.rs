// SPDX-License-Identifier: MPL-2.0

//! CPU time, and ratios of it within one round.

use std::process::{Command, Stdio};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::support::run::{pipeline, play};

/// For whole files, and for the short inputs with which a few hundredths have to be told apart.
pub const FEW_ROUNDS: usize = 15;
pub const MANY_ROUNDS: usize = 61;

/// The CPU seconds that this process, or the children that it waits for, spend on `work`.
pub fn spent(who: UsageWho, work: impl FnOnce()) -> f64 {
    let now = || {
        getrusage(who)
            .map(|usage| (usage.user_time() + usage.system_time()).num_microseconds())
            .unwrap()
    };
    let start = now();
    work();
    (now() - start) as f64 / 1e6
}

pub fn of_pipeline(description: &str) -> f64 {
    let pipeline = pipeline(description);
    spent(UsageWho::RUSAGE_SELF, || play(&pipeline))
}

pub fn of_command(command: &mut Command) -> f64 {
    spent(UsageWho::RUSAGE_CHILDREN, || {
        assert_ne!(
            command.stdout(Stdio::null()).stderr(Stdio::null()).status().unwrap().code().unwrap(),
            2,
            "{command:?}"
        )
    })
}

/// For each contender, the medians of its seconds and of its ratio to the first. They take turns,
/// each round beginning with another, so that a noisy neighbour hits all alike.
pub fn compare<T, const N: usize>(
    rounds: usize,
    mut contenders: [T; N],
    measure: impl Fn(&mut T) -> f64,
) -> [(f64, f64); N] {
    let mut seconds = vec![[0.0; N]; rounds];
    for (first, round) in seconds.iter_mut().enumerate() {
        for index in (first..first + N).map(|turn| turn % N) {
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
