// SPDX-License-Identifier: MPL-2.0

//! CPU time, and ratios of it within one round.

use std::process::{Command, Stdio};

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::support::run::{pipeline, play};

/// The contenders take turns, and each round gives one ratio, so that a noisy neighbour hits all alike.
const ROUNDS: usize = 15;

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

/// For each contender, the medians of its seconds and of its ratio to the first.
pub fn compare<T, const N: usize>(
    mut contenders: [T; N],
    measure: impl Fn(&mut T) -> f64,
) -> [(f64, f64); N] {
    let rounds = [(); ROUNDS].map(|()| contenders.each_mut().map(&measure));
    let median = |mut values: [f64; ROUNDS]| {
        values.sort_by(f64::total_cmp);
        values[ROUNDS / 2]
    };
    std::array::from_fn(|index| {
        (
            median(rounds.map(|round| round[index])),
            median(rounds.map(|round| round[index] / round[0])),
        )
    })
}
