//! `docs/plugins/gst_plugins_cache.json` describes the plugin to GStreamer's documentation tool.
//! Distributions do not ship the scanner that writes such files, so this test does its work.

use std::fs;

use gst::prelude::*;
use serde_json::{Map, Value, json};

use super::{ELEMENTS, element, own_properties, own_signals, sink_pad};
use crate::support::repository;

fn hierarchy(object: &impl IsA<glib::Object>) -> Vec<&'static str> {
    let types = std::iter::successors(Some(object.type_()), |it| it.parent());
    types.map(glib::Type::name).collect()
}

fn default(spec: &glib::ParamSpec) -> Option<String> {
    let value = spec.default_value();
    Some(match glib::EnumValue::from_value(value) {
        _ if spec.value_type().is_a(glib::Type::BOXED) => return None,
        Some((_, it)) => format!("{} ({})", it.nick(), it.value()),
        None => match value.get::<Option<&str>>() {
            Ok(text) => text.unwrap_or("NULL").to_owned(),
            Err(_) => value.serialize().unwrap().into(),
        },
    })
}

fn range(spec: &glib::ParamSpec) -> Option<[String; 2]> {
    macro_rules! of {
        ($type:ty) => {
            (spec.downcast_ref::<$type>())
                .map(|it| [it.minimum(), it.maximum()].map(|it| it.to_string()))
        };
    }
    (of!(glib::ParamSpecInt).or(of!(glib::ParamSpecUInt))).or(of!(glib::ParamSpecUInt64))
}

fn properties(object: &impl IsA<glib::Object>) -> Map<String, Value> {
    let describe = |spec: &glib::ParamSpec| {
        let has = |flag| spec.flags().contains(flag);
        let mutable = match has(gst::PARAM_FLAG_MUTABLE_READY) {
            _ if has(gst::PARAM_FLAG_MUTABLE_PLAYING) => "playing",
            true => "ready",
            false => "null",
        };
        let mut entry = json!({
            "blurb": spec.blurb(),
            "conditionally-available": has(gst::PARAM_FLAG_CONDITIONALLY_AVAILABLE),
            "construct": has(glib::ParamFlags::CONSTRUCT),
            "construct-only": has(glib::ParamFlags::CONSTRUCT_ONLY),
            "controllable": has(gst::PARAM_FLAG_CONTROLLABLE),
            "mutable": mutable,
            "readable": has(glib::ParamFlags::READABLE),
            "type": spec.value_type().name(),
            "writable": has(glib::ParamFlags::WRITABLE),
        });
        if let Some(default) = default(spec) {
            entry["default"] = default.into();
        }
        if let Some([min, max]) = range(spec) {
            (entry["min"], entry["max"]) = (min.into(), max.into());
        }
        (spec.name().to_owned(), entry)
    };
    own_properties(object).iter().map(describe).collect()
}

fn signals(element: &gst::Element) -> Map<String, Value> {
    let describe = |signal: &glib::subclass::SignalQuery| {
        let types = signal.param_types().iter().enumerate();
        let args =
            types.map(|(n, it)| json!({ "name": format!("arg{n}"), "type": it.type_().name() }));
        let is_first = signal.flags().contains(glib::SignalFlags::RUN_FIRST);
        let mut entry = json!({
            "args": Vec::from_iter(args),
            "return-type": signal.return_type().type_().name(),
            "when": if is_first { "first" } else { "last" },
        });
        if signal.flags().contains(glib::SignalFlags::ACTION) {
            entry["action"] = true.into();
        }
        (signal.signal_name().to_owned(), entry)
    };
    own_signals(element).iter().map(describe).collect()
}

fn pad_template(template: &gst::PadTemplate) -> (String, Value) {
    let mut caps = String::new();
    for structure in template.caps().iter() {
        caps += &format!("{}:\n", structure.name());
        for (name, value) in structure.iter() {
            caps += &format!("{:>15}: {}\n", name.as_str(), value.serialize().unwrap());
        }
    }
    let mut entry = json!({
        "caps": caps,
        "direction": format!("{:?}", template.direction()).to_lowercase(),
        "presence": format!("{:?}", template.presence()).to_lowercase(),
    });
    if template.gtype().is_a(gst::Pad::static_type()) {
        entry["type"] = template.gtype().name().into();
    }
    (template.name_template().to_owned(), entry)
}

fn describe_element(name: &str) -> (String, Value) {
    let element = element(name);
    let factory = element.factory().unwrap();
    let entry = json!({
        "author": factory.author(),
        "description": factory.description(),
        "hierarchy": hierarchy(&element),
        "interfaces": Vec::from_iter(element.type_().interfaces().iter().map(|it| it.name())),
        "klass": factory.klass(),
        "long-name": factory.longname(),
        "pad-templates": Map::from_iter(element.pad_template_list().iter().map(pad_template)),
        "properties": properties(&element),
        "rank": factory.rank().to_string().to_lowercase(),
        "signals": signals(&element),
    });
    (name.to_owned(), entry)
}

fn other_types() -> Map<String, Value> {
    let pad = sink_pad();
    let specs = ELEMENTS.iter().flat_map(|it| own_properties(&element(it)));
    let specs = specs.chain(own_properties(&pad));
    let enums = specs.filter_map(|it| glib::EnumClass::with_type(it.value_type()));
    let describe = |class: glib::EnumClass| {
        let values = class.values().iter();
        let values = values.map(
            |it| json!({ "desc": it.name(), "name": it.nick(), "value": it.value().to_string() }),
        );
        let entry = json!({ "kind": "enum", "values": Vec::from_iter(values) });
        (class.type_().name().to_owned(), entry)
    };
    let entry =
        json!({ "hierarchy": hierarchy(&pad), "kind": "object", "properties": properties(&pad) });
    (enums
        .map(describe)
        .chain([(pad.type_().name().to_owned(), entry)]))
    .collect()
}

#[test]
fn the_plugin_docs_cache_is_current() {
    let plugin = element(ELEMENTS[0]).factory().unwrap().plugin().unwrap();
    let cache = json!({ "livedash": {
        "description": plugin.description().as_str(),
        "elements": Map::from_iter(ELEMENTS.map(describe_element)),
        "filename": "gstlivedash",
        "license": plugin.license().as_str(),
        "other-types": other_types(),
        "package": plugin.package().as_str(),
        "source": plugin.source().as_str(),
        "tracers": {},
        "url": plugin.origin().as_str(),
    }});
    let name = "gst_plugins_cache.json";
    let stored = fs::read(repository().join("docs/plugins").join(name)).unwrap();
    if serde_json::from_slice::<Value>(&stored).unwrap() != cache {
        let current = format!("{}/{name}", env!("CARGO_TARGET_TMPDIR"));
        fs::write(&current, format!("{cache:#}\n")).unwrap();
        panic!("the plugin has changed, so copy {current} to docs/plugins");
    }
}
