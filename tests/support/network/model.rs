// SPDX-License-Identifier: MPL-2.0

//! What a sender and a network do to datagrams.

use crate::support::{MILLISECOND, SECOND};

#[derive(Clone)]
pub struct Datagram {
    pub time: i64,
    /// Which of the receiver's sockets it goes to.
    pub port: usize,
    pub data: Vec<u8>,
}

#[derive(Clone, Copy, Debug)]
pub enum Impairment {
    /// Each is delayed by up to this. None overtakes another.
    Jitter(i64),
    /// The network holds them, and then delivers them in a burst.
    Hold { at: i64, length: i64 },
    /// The sender stops, and goes on where it was.
    Pause { at: i64, length: i64 },
    /// The sender stops, and begins again from the start.
    Restart { at: i64, length: i64 },
    /// All are lost.
    Outage { at: i64, length: i64 },
    /// This many of a thousand are lost.
    Loss(u32),
    /// The sender's clock is this many parts in a million slow.
    Drift(i64),
}

impl Impairment {
    /// Drift, perhaps jitter, and one event.
    pub fn generate(seed: u64) -> Vec<Self> {
        let mut random = fastrand::Rng::with_seed(seed);
        let (at, length) =
            (random.i64(3000..7000) * MILLISECOND, random.i64(200..4000) * MILLISECOND);
        let event = match seed % 6 {
            0 => Self::Jitter(150 * MILLISECOND),
            1 => Self::Hold { at, length },
            2 => Self::Pause { at, length },
            3 => Self::Restart { at, length },
            4 => Self::Outage { at, length },
            _ => Self::Loss(random.u32(2..=20)),
        };
        vec![
            Self::Drift(random.i64(-100..=100)),
            event,
            Self::Jitter(random.i64(0..4) * 15 * MILLISECOND),
        ]
    }

    pub fn apply(self, mut sent: Vec<Datagram>, random: &mut fastrand::Rng) -> Vec<Datagram> {
        let mut latest = 0;
        let mut retime = |datagrams: &mut [Datagram], time: &mut dyn FnMut(i64) -> i64| {
            for datagram in datagrams {
                latest = time(datagram.time).max(latest);
                datagram.time = latest;
            }
        };
        match self {
            Self::Jitter(most) => retime(&mut sent, &mut |time| time + random.i64(0..=most)),
            Self::Hold { at, length } => {
                retime(&mut sent, &mut |time| if time > at { time.max(at + length) } else { time })
            }
            Self::Pause { at, length } => {
                retime(&mut sent, &mut |time| if time > at { time + length } else { time })
            }
            Self::Drift(ppm) => retime(&mut sent, &mut |time| time + time * ppm * 1000 / SECOND),
            Self::Restart { at, length } => {
                let mut again = sent.clone();
                retime(&mut again, &mut |time| time + at + length);
                sent.retain(|datagram| datagram.time <= at);
                sent.extend(again);
            }
            Self::Outage { at, length } => {
                sent.retain(|datagram| !(at..at + length).contains(&datagram.time))
            }
            Self::Loss(share) => {
                sent.retain(|datagram| datagram.time < SECOND || random.u32(..1000) >= share)
            }
        }
        sent
    }
}
