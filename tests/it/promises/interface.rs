//! `tests/data/interface.txt` has a line for each public name. Lines may be added, never changed.

use std::collections::BTreeSet;

use gst::prelude::*;

use super::{ELEMENTS, element, own_properties, own_signals, sink_pad};
use crate::support::media::{clip, into_sink};
use crate::support::pipeline::Run;
use crate::support::repository;

fn properties(owner: &str, object: &impl IsA<glib::Object>) -> Vec<String> {
    let mut lines = Vec::new();
    for spec in own_properties(object) {
        let (name, kind) = (spec.name(), spec.value_type());
        let default = match kind.is_a(glib::Type::BOXED) {
            true => Default::default(),
            false => spec.default_value().serialize().unwrap_or_default(),
        };
        let default = default.replace(env!("CARGO_PKG_VERSION"), "VERSION");
        let access = match spec.flags().contains(glib::ParamFlags::WRITABLE) {
            true => format!("= {default}").trim_end().to_owned(),
            false => "read-only".to_owned(),
        };
        lines.push(format!("{owner} property {name}: {kind} {access}"));
        let class = glib::EnumClass::with_type(kind);
        let values = class.iter().flat_map(|class| class.values());
        lines.extend(
            values.map(|v| format!("{owner} property {name}: {} is {}", v.nick(), v.value())),
        );
    }
    lines
}

fn fields(owner: &str, structure: &gst::StructureRef) -> Vec<String> {
    let line = |(name, value): (_, &glib::SendValue)| {
        format!(
            "{owner} structure {} {name}: {}",
            structure.name(),
            value.type_()
        )
    };
    structure.iter().map(line).collect()
}

fn registered(name: &str) -> Vec<String> {
    let element = element(name);
    let mut lines = properties(name, &element);
    for template in element.pad_template_list() {
        let (pad, presence) = (template.name_template(), template.presence());
        let media = template.caps().iter();
        lines.extend(media.map(|caps| format!("{name} pad {pad} {presence:?}: {}", caps.name())));
    }
    for signal in own_signals(&element) {
        let parameters = signal.param_types().iter().map(|kind| kind.type_().name());
        let parameters = Vec::from_iter(parameters).join(", ");
        let (signal, result) = (signal.signal_name(), signal.return_type().type_());
        lines.push(format!("{name} signal {signal}({parameters}): {result}"));
    }
    let schemes = element.factory().unwrap().uri_protocols();
    lines.extend(
        schemes
            .iter()
            .map(|scheme| format!("{name} scheme {scheme}")),
    );
    lines.extend(fields(name, &element.property::<gst::Structure>("stats")));
    lines
}

/// The messages of a run in which everything happens once.
fn posted() -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("live.mpd").display().to_string();
    let properties = format!("location={path} listen=127.0.0.1:0 segment-duration=500000000");
    let sink = Run::new(&into_sink(&clip(3), &properties));
    sink.pipeline.set_state(gst::State::Paused).unwrap();
    let element = sink.element("sink");
    let event: gst::Structure =
        "livedash-event,scheme-id-uri=urn:x,running-time=2000000000,duration=1"
            .parse()
            .unwrap();
    let notification = r#"<NotificationMessage id="urn:n" version="1" notificationType="0" eventType="5">
        <Title>T</Title><Description>D</Description></NotificationMessage>"#;
    let info = glib::Bytes::from_static(b"x");
    assert!(element.emit_by_name::<bool>("insert-event", &[&event]));
    assert!(element.emit_by_name::<bool>("send-notification", &[&notification]));
    assert!(element.emit_by_name::<bool>("schedule-end", &[&3_000_000_000u64, &info]));
    let stats = element.property::<gst::Structure>("stats");
    let address = stats.get::<&str>("listen-address").unwrap();
    sink.play();
    let source = Run::to_end(&format!(
        "livedashsrc name=src location=http://{address}/live.mpd src.video_0 ! fakesink"
    ));
    let mut lines = Vec::new();
    for (name, run) in ELEMENTS.into_iter().zip([&sink, &source]) {
        let messages = run.messages();
        let structures = messages.iter().filter_map(|message| message.structure());
        let ours = structures.filter(|structure| structure.name().starts_with("livedash-"));
        lines.extend(ours.flat_map(|structure| fields(name, structure)));
    }
    lines
}

#[test]
fn the_public_interface_is_the_recorded_one() {
    let lines = ELEMENTS.into_iter().flat_map(registered).chain(posted());
    let found: BTreeSet<_> = lines
        .chain(properties("livedashsink pad", &sink_pad()))
        .collect();
    let recorded = std::fs::read_to_string(repository().join("tests/data/interface.txt")).unwrap();
    let recorded: BTreeSet<_> = recorded.lines().map(str::to_owned).collect();
    let list = |a: &BTreeSet<String>, b| Vec::from_iter(a.difference(b).cloned()).join("\n");
    let (gone, new) = (list(&recorded, &found), list(&found, &recorded));
    assert!(gone.is_empty(), "users rely on these:\n{gone}");
    assert!(new.is_empty(), "add these to interface.txt:\n{new}\n");
}
