// SPDX-License-Identifier: MPL-2.0

//! What has been found of a manifest's claims.

use std::sync::Arc;

use super::Record;
use crate::manifest::{Finding, LadderReport, Row, Variant};
use crate::report::Rule;

/// Of a live stream, so many findings stay once their segments have gone.
const MAX_KEPT: usize = 10_000;

/// For all variants of an input.
#[derive(Default)]
pub struct Claims {
    report: Option<Arc<LadderReport>>,
    findings: Vec<(Option<Variant>, Finding)>,
}

/// For one of them.
#[derive(Clone, Debug)]
pub struct Manifest {
    pub report: Arc<LadderReport>,
    pub findings: Vec<Finding>,
    /// Whether it has a result only for its findings.
    pub has_no_video: bool,
}

impl Claims {
    pub fn has_report(&self) -> bool {
        self.report.is_some()
    }

    /// Returns the faults that are new.
    pub fn take(&mut self, mut report: LadderReport) -> Vec<(Option<Variant>, Finding)> {
        let is_like =
            |one: &(_, Finding), other: &(_, Finding)| one.0 == other.0 && one.1.is_like(&other.1);
        let mut earlier =
            std::mem::replace(&mut self.findings, std::mem::take(&mut report.findings));
        let new = self.findings.iter().filter(|found| {
            found.1.rule != Rule::Advice && !earlier.iter().any(|old| is_like(old, found))
        });
        let new = new.cloned().collect();
        earlier.retain(|old| !self.findings.iter().any(|found| is_like(old, found)));
        self.findings.extend(earlier.into_iter().take(MAX_KEPT));
        self.report = Some(report.into());
        new
    }

    /// Those that have a fault which is not `ignored`.
    pub fn faulty_variants(&self, ignored: &[Rule]) -> impl Iterator<Item = &Option<Variant>> {
        let counts =
            |finding: &Finding| finding.rule != Rule::Advice && !ignored.contains(&finding.rule);
        self.findings.iter().filter(move |(_, finding)| counts(finding)).map(|(variant, _)| variant)
    }

    /// Gives each variant's findings to its first record. Those of variants without one go to the first
    /// of all, if it `takes_others`.
    pub fn assign(&self, records: &mut [Record], takes_others: bool) {
        let Some(report) = &self.report else {
            return;
        };
        for record in records.iter_mut() {
            let has_no_video = record.stats.format.is_none()
                && !report
                    .rows
                    .iter()
                    .any(|row| row.variant == record.name.variant && row.has_video);
            record.manifest =
                Some(Manifest { report: report.clone(), findings: Vec::new(), has_no_video });
        }
        for (variant, finding) in &self.findings {
            let (own, mut finding) = (
                records.iter().position(|record| record.name.variant == *variant),
                finding.clone(),
            );
            if let (None, Some(variant)) = (own, variant) {
                finding.detail += &format!(" That is in {}.", variant.name);
            }
            let record = own.or(takes_others.then_some(0)).and_then(|index| records.get_mut(index));
            record
                .into_iter()
                .flat_map(|record| &mut record.manifest)
                .for_each(|manifest| manifest.findings.push(finding.clone()));
        }
    }
}

impl Record {
    fn findings(&self) -> impl Iterator<Item = &Finding> + Clone {
        self.manifest.iter().flat_map(|manifest| &manifest.findings)
    }

    pub fn manifest_faults(&self) -> impl Iterator<Item = &Finding> + Clone {
        self.findings().filter(|finding| finding.rule != Rule::Advice)
    }

    pub fn manifest_advice(&self) -> impl Iterator<Item = &Finding> {
        self.findings().filter(|finding| finding.rule == Rule::Advice)
    }

    /// The rows of the ladder that are its own.
    pub fn rows(&self) -> impl Iterator<Item = &Row> {
        self.manifest
            .iter()
            .flat_map(|manifest| &manifest.report.rows)
            .filter(|row| row.variant == self.name.variant)
    }
}
