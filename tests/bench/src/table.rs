//! Brings the runs of each row together, judges their median, and writes Markdown.

use crate::line::{Figure, Group, Line, Ratio, Target, Unit};

const HEADING: &str = "| Work | imagepipe | Compared with | Result | Target | Met |\n|---|---|---|---|---|---|";
const HEADING_WITHOUT_PEERS: &str = "| Work | imagepipe | Target | Met |\n|---|---|---|---|";

/// A table for each group, from the lines of all runs.
pub fn tables(lines: &[Line]) -> String {
    let mut rows: Vec<Vec<&Line>> = Vec::new();
    for line in lines {
        match rows.iter_mut().find(|runs| identity(runs[0]) == identity(line)) {
            Some(runs) => runs.push(line),
            None => rows.push(vec![line]),
        }
    }
    rows.sort_by_key(|runs| runs[0].group);
    let table = |rows: &[Vec<&Line>]| {
        let has_peers = rows.iter().any(|runs| runs[0].peer.is_some());
        let heading = if has_peers { HEADING } else { HEADING_WITHOUT_PEERS };
        let body: String = rows.iter().map(|runs| row(runs, has_peers) + "\n").collect();
        format!("\n### {}\n\n{heading}\n{body}", title(rows[0][0].group))
    };
    rows.chunk_by(|a, b| a[0].group == b[0].group).map(table).collect()
}

/// One run's line.
pub fn progress(line: &Line) -> String {
    row(&[line], line.peer.is_some())
}

fn identity(line: &Line) -> (Group, &str, Option<&str>) {
    (line.group, &line.work, line.peer.as_ref().map(|peer| peer.name.as_str()))
}

fn title(group: Group) -> &'static str {
    match group {
        Group::Avx2 => "Drawing on one thread, with AVX2",
        Group::OtherInstructions => "Drawing on one thread, with other instructions",
        Group::Compositor => "The whole compositor",
        Group::Weston => "The same Wayland client on the bridge and on Weston",
        Group::Neighbours => "Refreshes that a small producer misses",
    }
}

fn row(runs: &[&Line], has_peer_columns: bool) -> String {
    let Line { work, ours, notes, peer, target, .. } = runs[0];
    let results = Spread::of(runs.iter().map(|line| result(line)));
    let (mut our_cell, comparison, sign) = match peer {
        None => (results.show(scale(results.median, ours.1)), Default::default(), ""),
        Some(peer) => {
            let theirs = median(runs.iter().filter_map(|line| Some(line.peer.as_ref()?.figure)));
            let (sign, words) = match peer.ratio {
                Ratio::Speed => ("×", "× as fast"),
                Ratio::Cost => ("×", "× as much"),
                Ratio::Percent => ("%", "%"),
            };
            let result = results.show(Scale { factor: 1.0, suffix: words, is_whole: false });
            (median(runs.iter().map(|line| line.ours)), [format!("{}: {theirs}", peer.name), result], sign)
        }
    };
    for (index, (words, _)) in notes.iter().enumerate() {
        our_cell += &words.replace("{}", &median(runs.iter().map(|line| line.notes[index].1)));
    }
    let verdict = |words: String, is_met| [words, String::from(if is_met { "yes" } else { "**no**" })];
    let verdict = match *target {
        Target::None => Default::default(),
        Target::AtLeast(least) => verdict(format!("{least}{sign}"), results.median >= least),
        Target::AtMost(0.0) => verdict("none".into(), results.median <= 0.0),
        Target::AtMost(most) => verdict(format!("at most {most}{sign}"), results.median <= most),
    };
    let comparison = comparison.into_iter().filter(|_| has_peer_columns);
    let cells: Vec<_> = [work.clone(), our_cell].into_iter().chain(comparison).chain(verdict).collect();
    format!("| {} |", cells.join(" | "))
}

/// Taken within a run, where both sides met the same conditions.
fn result(Line { ours: Figure(ours, _), peer, .. }: &Line) -> f64 {
    peer.as_ref().map_or(*ours, |peer| match peer.ratio {
        Ratio::Speed => peer.figure.0 / ours,
        Ratio::Cost => ours / peer.figure.0,
        Ratio::Percent => ours * 100.0 / peer.figure.0,
    })
}

fn median(figures: impl Iterator<Item = Figure>) -> String {
    let (values, units): (Vec<_>, Vec<_>) = figures.map(|Figure(value, unit)| (value, unit)).unzip();
    let median = Spread::of(values).median;
    Spread::of([median]).show(scale(median, units[0]))
}

struct Spread {
    least: f64,
    median: f64,
    most: f64,
}

impl Spread {
    fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self { least: values[0], median: values[last / 2].midpoint(values[last.div_ceil(2)]), most: values[last] }
    }

    /// With three significant digits, and the range if there is any.
    fn show(&self, Scale { factor, suffix, is_whole }: Scale) -> String {
        let [least, median, most] = [self.least, self.median, self.most].map(|value| match value * factor {
            value if is_whole => value.to_string(),
            value => format!("{value:.*}", usize::from(value < 99.95) + usize::from(value < 9.995)),
        });
        if least == most { format!("{median}{suffix}") } else { format!("{median}{suffix} ({least}–{most})") }
    }
}

struct Scale {
    factor: f64,
    suffix: &'static str,
    is_whole: bool,
}

fn scale(value: f64, unit: Unit) -> Scale {
    let (factor, suffix) = match unit {
        Unit::Seconds if value < 1e-6 => (1e9, " ns"),
        Unit::Seconds if value < 1e-3 => (1e6, " µs"),
        Unit::Seconds if value < 1.0 => (1e3, " ms"),
        Unit::Seconds => (1.0, " s"),
        Unit::Bytes => (1e-6, " MB"),
        Unit::Count | Unit::Plain => (1.0, ""),
    };
    Scale { factor, suffix, is_whole: matches!(unit, Unit::Count) }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// The row for runs of these microseconds, ours and theirs.
    fn compared(runs: &[(u64, u64)], ratio: Ratio, target: Target) -> String {
        let line = |&(ours, theirs): &(u64, u64)| {
            let line = Line::new(Group::Avx2, "Work", Duration::from_micros(ours));
            line.beside("peer", Duration::from_micros(theirs), ratio).must(target)
        };
        tables(&runs.iter().map(line).collect::<Vec<_>>()).lines().last().unwrap().into()
    }

    #[test]
    fn the_median_is_judged_and_not_the_best_worst_or_mean() {
        let speed = |runs| compared(runs, Ratio::Speed, Target::AtLeast(2.0));
        assert_eq!(
            speed(&[(1000, 9000), (1000, 1500), (1000, 1900)]),
            "| Work | 1.00 ms | peer: 1.90 ms | 1.90× as fast (1.50–9.00) | 2× | **no** |"
        );
        assert_eq!(
            speed(&[(500, 1050), (500, 50), (500, 1100)]),
            "| Work | 500 µs | peer: 1.05 ms | 2.10× as fast (0.10–2.20) | 2× | yes |"
        );
    }

    #[test]
    fn results_are_taken_within_each_run() {
        assert_eq!(
            compared(&[(10, 20), (30, 10), (60, 40)], Ratio::Cost, Target::AtMost(1.3)),
            "| Work | 30.0 µs | peer: 20.0 µs | 1.50× as much (0.50–3.00) | at most 1.3× | **no** |"
        );
        let row = compared(&[(10, 20), (30, 25), (60, 100)], Ratio::Cost, Target::AtMost(1.0));
        assert!(row.ends_with("| 0.60× as much (0.50–1.20) | at most 1× | yes |"), "{row}");
    }

    #[test]
    fn an_even_number_of_runs_has_its_median_between_two() {
        let row = compared(&[(20, 1000), (50, 1000)], Ratio::Percent, Target::AtMost(4.0));
        assert_eq!(row, "| Work | 35.0 µs | peer: 1.00 ms | 3.50% (2.00–5.00) | at most 4% | yes |");
    }

    #[test]
    fn runs_are_merged_by_work_and_peer_and_grouped_in_order() {
        let run = |missed: u64| {
            let turn = |peer| Line::new(Group::Avx2, "Turn", 4).beside(peer, 8, Ratio::Speed);
            let beside = Line::new(Group::Neighbours, "Flood", missed).note(" of {}", 300 + missed);
            [beside.must(Target::AtMost(0.0)), turn("one"), turn("other")]
        };
        let lines: Vec<_> = [2, 0, 0].into_iter().flat_map(run).collect();
        let expected = format!(
            "\n### {}\n\n{HEADING}\n\
            | Turn | 4 | one: 8 | 2.00× as fast |  |  |\n\
            | Turn | 4 | other: 8 | 2.00× as fast |  |  |\n\
            \n### {}\n\n{HEADING_WITHOUT_PEERS}\n\
            | Flood | 0 (0–2) of 300 | none | yes |\n",
            title(Group::Avx2),
            title(Group::Neighbours)
        );
        assert_eq!(tables(&lines), expected);
        assert_eq!(progress(&lines[0]), "| Flood | 2 of 302 | none | **no** |");
    }
}
