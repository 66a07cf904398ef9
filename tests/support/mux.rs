// SPDX-License-Identifier: MPL-2.0

//! Multiplexes written streams at a constant rate, with the clock and the packing that a test wants.

use std::collections::VecDeque;

use super::writer::{Codec, Picture, Stream};

pub type Packet = [u8; 188];

/// In ticks of 27 MHz, as all times here are.
pub const SECOND: i64 = 27_000_000;
pub const MILLISECOND: i64 = SECOND / 1000;
const WRAP: i64 = 300 << 33;
const MAP_PIDS: u16 = 0x1000;

#[derive(Clone, Debug)]
pub struct Unit {
    pub data: Vec<u8>,
    pub dts: i64,
    pub pts: i64,
}

/// A program with one video.
#[derive(Clone, Debug)]
pub struct Track {
    pub program: u16,
    pub pid: u16,
    pub pcr_pid: u16,
    pub codec: Codec,
    pub descriptors: Vec<u8>,
    pub units: Vec<Unit>,
    /// How long before its DTS a PES packet may be sent.
    pub lead: i64,
    pub pcr_period: i64,
    /// The length of each PES packet's payload. Without one, each has an access unit.
    pub pes_bytes: Option<usize>,
}

impl Track {
    /// 25 pictures a second with delimiters, the first due after half a second.
    pub fn new(program: u16, stream: &Stream, pictures: &[Picture]) -> Self {
        let delimiter: &[u8] = if stream.codec == Codec::H264 {
            &[0, 0, 0, 1, 9, 0xf0]
        } else {
            &[0, 0, 0, 1, 0x46, 1, 0x50]
        };
        let (frame, mut first) = (40 * MILLISECOND, 0);
        let unit = |(index, (data, picture)): (i64, (Vec<u8>, &Picture))| {
            first = if picture.order == 0 { index } else { first };
            let shown = first + i64::from(picture.order) + i64::from(stream.reorder_depth);
            Unit {
                data: [delimiter, &data].concat(),
                dts: SECOND / 2 + index * frame,
                pts: SECOND / 2 + shown * frame,
            }
        };
        let units = (0..).zip(stream.write(pictures).into_iter().zip(pictures)).map(unit).collect();
        let pid = 0x100 * program;
        Self {
            program,
            pid,
            pcr_pid: pid,
            codec: stream.codec,
            descriptors: Vec::new(),
            units,
            lead: SECOND / 2,
            pcr_period: 30 * MILLISECOND,
            pes_bytes: None,
        }
    }

    /// Without HRD signalling, at level 3.
    pub fn plain(program: u16, codec: Codec, count: usize) -> Self {
        let stream = Stream::new(codec).reordered().without_hrd();
        Self::new(program, &stream, &stream.pictures(count, 25))
    }

    /// Each PES packet, with the time from which it may be sent.
    fn pes_packets(&self, start: i64) -> VecDeque<(i64, Vec<u8>)> {
        let data: Vec<u8> = self.units.iter().flat_map(|unit| unit.data.clone()).collect();
        let starts: Vec<_> = self
            .units
            .iter()
            .scan(0, |end, unit| Some(std::mem::replace(end, *end + unit.data.len())))
            .collect();
        let cuts =
            self.pes_bytes.map_or(starts.clone(), |bytes| (0..data.len()).step_by(bytes).collect());
        let packet = |(index, &from): (usize, &usize)| {
            let to = cuts.get(index + 1).copied().unwrap_or(data.len());
            let own = starts
                .iter()
                .position(|at| (from..to).contains(&(at + 1)))
                .map(|at| &self.units[at]);
            let first = &self.units[starts.partition_point(|&at| at <= from) - 1];
            (
                first.dts - self.lead,
                [
                    pes_header(own.map(|unit| [start + unit.pts, start + unit.dts])),
                    data[from..to].to_vec(),
                ]
                .concat(),
            )
        };
        cuts.iter().enumerate().map(packet).collect()
    }

    pub fn map(&self) -> Vec<u8> {
        let kind = if self.codec == Codec::H264 { 0x1b } else { 0x24 };
        let [pcr, pid] = [self.pcr_pid, self.pid].map(|pid| (pid | 0xe000).to_be_bytes());
        section(
            2,
            self.program,
            &[
                &pcr[..],
                &[0xf0, 0, kind],
                &pid,
                &[0xf0, self.descriptors.len() as u8],
                &self.descriptors,
            ]
            .concat(),
        )
    }

    /// The association table for some tracks and their maps, each with its PID.
    pub fn tables(tracks: &[Self]) -> Vec<(u16, Vec<u8>)> {
        let entries: Vec<_> = tracks
            .iter()
            .flat_map(|track| [track.program, 0xe000 | (MAP_PIDS + track.program)])
            .flat_map(u16::to_be_bytes)
            .collect();
        let maps = tracks.iter().map(|track| (MAP_PIDS + track.program, track.map()));
        [(0, section(0, 1, &entries))].into_iter().chain(maps).collect()
    }
}

/// With a PTS and a DTS, if they are given.
pub fn pes_header(times: Option<[i64; 2]>) -> Vec<u8> {
    let mut header =
        vec![0, 0, 1, 0xe0, 0, 0, 0x80, times.map_or(0, |_| 0xc0), times.map_or(0, |_| 10)];
    for (prefix, time) in [3, 1].into_iter().zip(times.into_iter().flatten()) {
        let time = time.rem_euclid(WRAP) / 300;
        let bits = prefix << 36
            | (time >> 30) << 33
            | (time >> 15 & 0x7fff) << 17
            | (time & 0x7fff) << 1
            | 0x1_0001_0001;
        header.extend(&bits.to_be_bytes()[3..]);
    }
    header
}

/// With its pointer field.
pub fn section(table: u8, extension: u16, body: &[u8]) -> Vec<u8> {
    numbered_section(table, extension, [0, 0], body)
}

pub fn numbered_section(
    table: u8,
    extension: u16,
    [number, last]: [u8; 2],
    body: &[u8],
) -> Vec<u8> {
    let head = [
        &[table][..],
        &(0xb009 + body.len() as u16).to_be_bytes(),
        &extension.to_be_bytes(),
        &[0xc1, number, last],
        body,
    ]
    .concat();
    let step = |crc: u32, _| crc << 1 ^ if crc >> 31 == 1 { 0x04c1_1db7 } else { 0 };
    let crc =
        head.iter().fold(u32::MAX, |crc, &byte| (0..8).fold(crc ^ u32::from(byte) << 24, step));
    [&[0][..], &head, &crc.to_be_bytes()].concat()
}

pub fn pid(packet: &Packet) -> u16 {
    u16::from_be_bytes([packet[1] & 0x1f, packet[2]])
}

pub fn pcr(packet: &Packet) -> Option<i64> {
    let bits = packet[6..12].iter().fold(0, |bits, &byte| bits << 8 | i64::from(byte));
    (packet[3] & 0x20 != 0 && packet[4] > 0 && packet[5] & 0x10 != 0)
        .then_some(300 * (bits >> 15) + (bits & 0x1ff))
}

pub fn payload(packet: &Packet) -> &[u8] {
    match packet[3] & 0x30 {
        0x10 => &packet[4..],
        0x30 => &packet[5 + usize::from(packet[4])..],
        _ => &[],
    }
}

/// The payload of each PID but for the tables' and the null packets.
pub fn payloads(multiplex: &[u8]) -> std::collections::BTreeMap<u16, Vec<u8>> {
    let mut all = std::collections::BTreeMap::<_, Vec<_>>::new();
    for packet in multiplex.as_chunks().0.iter().filter(|packet| !payload(packet).is_empty()) {
        all.entry(pid(packet)).or_default().extend(payload(packet));
    }
    all.retain(|&pid, bytes| pid != 0x1fff && !matches!(bytes[..], [0, 0 | 2, 0xb0, ..]));
    all
}

pub fn set_pcr(packet: &mut Packet, time: i64) {
    let time = time.rem_euclid(WRAP);
    packet[6..12].copy_from_slice(&((time / 300) << 15 | 0x7e00 | (time % 300)).to_be_bytes()[2..]);
}

/// Keeps the continuity counters.
pub struct Packer([u8; 0x2000]);

impl Packer {
    pub fn new() -> Self {
        Self([0; 0x2000])
    }

    pub fn payload(&mut self, pid: u16, starts_unit: bool, payload: &[u8]) -> Packet {
        let (mut packet, counter) = ([0xff; 188], &mut self.0[usize::from(pid)]);
        *counter = (*counter + u8::from(!payload.is_empty())) & 0xf;
        let control =
            if payload.is_empty() { 0 } else { 0x10 } | if payload.len() < 184 { 0x20 } else { 0 };
        packet[..6].copy_from_slice(&[
            0x47,
            u8::from(starts_unit) << 6 | (pid >> 8) as u8,
            pid as u8,
            control | *counter,
            183u8.wrapping_sub(payload.len() as u8),
            0,
        ]);
        packet[188 - payload.len()..].copy_from_slice(payload);
        packet
    }

    pub fn pcr(&mut self, pid: u16, time: i64) -> Packet {
        let mut packet = self.payload(pid, false, &[]);
        packet[5] = 0x10;
        set_pcr(&mut packet, time);
        packet
    }
}

/// `start` is the clock at the first byte. It runs on for a few PCRs after the last picture is sent.
pub fn multiplex(tracks: &[Track], bit_rate: i64, start: i64) -> Vec<Packet> {
    let (mut packer, mut packets, mut tables) = (Packer::new(), Vec::new(), VecDeque::new());
    let mut queues: Vec<_> = tracks.iter().map(|track| (track.pes_packets(start), 0, 0)).collect();
    let (mut next_tables, mut end) = (0, i64::MAX);
    loop {
        let now = (packets.len() as i64 * 188 + 10) * 8 * SECOND / bit_rate;
        if now > end {
            return packets;
        }
        if now >= next_tables {
            (tables, next_tables) = (Track::tables(tracks).into(), now + SECOND / 5);
        }
        let mut turns = (0..tracks.len()).map(|turn| (turn + packets.len()) % tracks.len());
        packets.push(if let Some(index) = turns.clone().find(|&index| now >= queues[index].2) {
            queues[index].2 = now + tracks[index].pcr_period;
            packer.pcr(tracks[index].pcr_pid, start + now)
        } else if let Some((pid, section)) = tables.pop_front() {
            packer.payload(pid, true, &section)
        } else if let Some(index) =
            turns.find(|&index| queues[index].0.front().is_some_and(|pes| pes.0 <= now))
        {
            let (queue, sent, _) = &mut queues[index];
            let part = &queue[0].1[*sent..queue[0].1.len().min(*sent + 184)];
            let packet = packer.payload(tracks[index].pid, *sent == 0, part);
            *sent = (*sent + part.len()) % queue[0].1.len();
            if *sent == 0 {
                queue.pop_front();
            }
            packet
        } else {
            packer.payload(0x1fff, false, &[0xff; 184])
        });
        if queues.iter().all(|queue| queue.0.is_empty()) {
            end = end.min(now + 3 * tracks[0].pcr_period.min(SECOND));
        }
    }
}
