use serde_json::Value;

use crate::arguments::Target;
use crate::console::print;
use crate::text::counted;

#[derive(Debug, clap::Args)]
pub struct StatusArgs {
    /// Print everything, as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: &StatusArgs) -> anyhow::Result<()> {
    let status = args.target.connect()?.status()?;
    print(&if args.json { format!("{}\n", escape_controls(&format!("{status:#}"))) } else { summary(&status) })
}

/// JSON leaves these characters as they are, but a terminal may obey them.
fn escape_controls(json: &str) -> String {
    let is_unsafe =
        |c: char| c != '\n' && (c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'));
    json.chars().map(|c| if is_unsafe(c) { format!("\\u{:04x}", c as u32) } else { c.into() }).collect()
}

fn summary(status: &Value) -> String {
    let text = |value: &Value| value.as_str().unwrap_or_default().escape_debug().to_string();
    let number = |value: &Value| value.as_f64().unwrap_or_default();
    let size = |value: &Value| readable_size(number(value));
    let count = |value: &Value, noun| counted(value.as_u64().unwrap_or_default(), noun);
    let each = |key: &str| status[key].as_array().into_iter().flatten();
    let (renderer, memory, counters) = (&status["renderer"], &status["memory"], &status["counters"]);

    let mut lines = vec![
        format!(
            "imagepipe {}: {}, {} clock",
            text(&status["version"]),
            text(&status["backend"]),
            text(&status["clock"])
        ),
        format!("renderer: {} ({})", text(&renderer["name"]), text(&renderer["device"])),
    ];
    lines.extend(each("outputs").map(|output| {
        let display = output.get("display").map_or(String::new(), |display| {
            let [driver, commits, canvases, pacing] =
                ["driver", "commits", "canvases", "pacing"].map(|key| text(&display[key]));
            format!("{driver}, {commits} commits, {canvases} buffers, paced by {pacing}; ")
        });
        let power = if output["power"] == false { "power off; " } else { "" };
        format!(
            "output {}: {}x{}@{:.2} at {},{}; {power}{display}{}, {} rendered, {} late",
            text(&output["name"]),
            output["width"],
            output["height"],
            1e9 / number(&output["interval"]),
            output["x"],
            output["y"],
            count(&output["frames"], "frame"),
            output["frames_rendered"],
            output["frames_late"],
        )
    }));
    lines.extend(each("pipes").map(|pipe| {
        let image = pipe.get("image").map_or(String::new(), |image| {
            format!("{}x{} {} {}, ", image["width"], image["height"], text(&image["format"]), text(&image["memory"]))
        });
        let placement = match pipe.get("plane") {
            Some(plane) => format!("scanout ({} plane)", text(plane)),
            None => format!("no scanout ({})", text(&pipe["placement"])),
        };
        format!(
            "pipe {} \"{}\" (pid {}) on {}: {image}{placement}; {} latched, {} skipped, {} queued",
            pipe["id"],
            text(&pipe["name"]),
            pipe["pid"],
            text(&pipe["output"]),
            pipe["latched"],
            pipe["skipped"],
            pipe["queued"],
        )
    }));
    lines.push(format!(
        "memory: {} allocated, {} imported; {} of {} descriptors",
        size(&memory["allocated_bytes"]),
        size(&memory["imported_bytes"]),
        memory["descriptors"],
        memory["descriptor_budget"],
    ));
    let shared = &status["shared_images"];
    lines.push(format!(
        "shared images: {}; {} discardable, of a budget of {}; {}",
        shared["count"],
        size(&shared["discardable_bytes"]),
        size(&shared["discardable_budget"]),
        count(&shared["evictions"], "eviction"),
    ));
    lines.push(format!(
        "in all: {}, {}, {} closed by an error\n",
        count(&counters["connections"], "connection"),
        count(&counters["presents"], "present"),
        count(&counters["pipes_failed"], "pipe"),
    ));
    lines.join("\n")
}

fn readable_size(bytes: f64) -> String {
    let kibibytes = bytes / 1024.0;
    if kibibytes < 1024.0 { format!("{kibibytes:.1} KiB") } else { format!("{:.1} MiB", kibibytes / 1024.0) }
}
