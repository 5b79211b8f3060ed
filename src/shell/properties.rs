//! One table declares an element's settings: each field with its default and its property.

use gst::prelude::*;

use crate::announce::Areas;
use crate::cenc::{ContentKey, parse_keys};

/// A property, apart from its type and its default.
pub struct Row {
    pub name: &'static str,
    pub nick: &'static str,
    pub blurb: &'static str,
    pub mutable: glib::ParamFlags,
    /// For an unsigned integer.
    pub maximum: u32,
}

/// The text of a property that can be set, but always reads as unset.
#[derive(Clone, Default)]
pub struct Secret(Option<String>);

impl Secret {
    /// The `KID:KEY` pairs in the property `keys`.
    pub fn keys(&self) -> Result<Vec<ContentKey>, String> {
        parse_keys(self.0.as_deref().unwrap_or_default()).map_err(|cause| format!("keys: {cause}"))
    }
}

impl Property for Secret {
    fn spec(&self, row: Row) -> glib::ParamSpec {
        None::<String>.spec(row)
    }

    fn value(&self) -> glib::Value {
        None::<String>.value()
    }

    fn of(value: &glib::Value) -> Self {
        Self(Property::of(value))
    }
}

/// A field's type, as a property whose default is the field's value.
pub trait Property {
    fn spec(&self, row: Row) -> glib::ParamSpec;
    fn value(&self) -> glib::Value;
    /// GObject has checked the value's type and range.
    fn of(value: &glib::Value) -> Self;
}

macro_rules! property_type {
    ($type:ty, |$value:pat_param, $row:ident| $builder:expr) => {
        impl $crate::shell::properties::Property for $type {
            fn spec(&self, $row: $crate::shell::properties::Row) -> glib::ParamSpec {
                use glib::prelude::ParamSpecBuilderExt;
                let ($value, flags) = (self, glib::ParamFlags::READWRITE | $row.mutable);
                $builder
                    .nick($row.nick)
                    .blurb($row.blurb)
                    .flags(flags)
                    .build()
            }

            fn value(&self) -> glib::Value {
                glib::value::ToValue::to_value(self)
            }

            fn of(value: &glib::Value) -> Self {
                value.get().unwrap_or_default()
            }
        }
    };
}

property_type!(bool, |it, row| glib::ParamSpecBoolean::builder(row.name)
    .default_value(*it));
property_type!(u32, |it, row| glib::ParamSpecUInt::builder(row.name)
    .maximum(row.maximum)
    .default_value(*it));
property_type!(u64, |it, row| glib::ParamSpecUInt64::builder(row.name)
    .default_value(*it));
property_type!(i32, |it, row| glib::ParamSpecInt::builder(row.name)
    .minimum(-1)
    .default_value(*it));
property_type!(Option<String>, |it, row| glib::ParamSpecString::builder(
    row.name
)
.default_value(it.as_deref()));
property_type!(Vec<String>, |_, row| glib::ParamSpecBoxed::builder::<Self>(
    row.name
));
property_type!(Option<gst::Structure>, |_, row| {
    glib::ParamSpecBoxed::builder::<gst::Structure>(row.name)
});

/// Declares a GLib enum for a property, whose first variant is the default. With `=> Type`, it
/// converts to that type's variants of the same names.
macro_rules! property_enum {
    ($name:ident = $type_name:literal => $target:ty { $($variant:ident $nick:literal $blurb:literal,)+ }) => {
        property_enum!($name = $type_name { $($variant $nick $blurb,)+ });
        impl From<$name> for $target {
            fn from(value: $name) -> Self {
                match value { $($name::$variant => Self::$variant,)+ }
            }
        }
    };
    ($name:ident = $type_name:literal { $($variant:ident $nick:literal $blurb:literal,)+ }) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, glib::Enum)]
        #[enum_type(name = $type_name)]
        pub enum $name {
            #[default]
            $(#[enum_value(name = $blurb, nick = $nick)] $variant,)+
        }
        $crate::shell::properties::property_type!($name, |it, row| glib::ParamSpecEnum::builder_with_default(row.name, *it));
    };
}

/// Declares a settings struct with `Default`, `specs`, `get` and `set`. A property can be set up to
/// READY, unless its line sets other fields of [`Row`].
macro_rules! properties {
    ($settings:ident { $($name:literal $field:ident: $type:ty $(= $default:expr)?, $nick:literal, $blurb:literal $(, $key:ident: $value:expr)*;)+ }) => {
        #[derive(Clone)]
        pub struct $settings {
            $(pub $field: $type,)+
        }

        impl Default for $settings {
            fn default() -> Self {
                Self { $($field: None $(.or(Some($default)))?.unwrap_or_default(),)+ }
            }
        }

        impl $settings {
            pub fn specs() -> Vec<glib::ParamSpec> {
                use $crate::shell::properties::{Property, Row};
                let (defaults, mutable, maximum) = (Self::default(), gst::PARAM_FLAG_MUTABLE_READY, u32::MAX);
                vec![$(defaults.$field.spec(Row {
                    $($key: $value,)*
                    ..Row { name: $name, nick: $nick, blurb: $blurb, mutable, maximum }
                })),+]
            }

            pub fn get(&self, spec: &glib::ParamSpec) -> glib::Value {
                match spec.name() {
                    $($name => $crate::shell::properties::Property::value(&self.$field),)+
                    _ => spec.default_value().clone(),
                }
            }

            pub fn set(&mut self, spec: &glib::ParamSpec, value: &glib::Value) {
                match spec.name() {
                    $($name => self.$field = $crate::shell::properties::Property::of(value),)+
                    _ => {}
                }
            }
        }
    };
}
pub(crate) use properties;
pub(crate) use property_enum;
pub(crate) use property_type;

/// `specs`, and the read-only property `stats`.
pub fn with_stats(mut specs: Vec<glib::ParamSpec>, blurb: &str) -> Vec<glib::ParamSpec> {
    let stats = glib::ParamSpecBoxed::builder::<gst::Structure>("stats");
    specs.push(stats.nick("Statistics").blurb(blurb).read_only().build());
    specs
}

/// Has GStreamer's documentation describe the enums among these properties' types.
#[cfg(feature = "doc")]
pub fn mark_enums(specs: Vec<glib::ParamSpec>) {
    let types = specs.iter().map(glib::ParamSpec::value_type);
    for kind in types.filter(|it| it.is_a(glib::Type::ENUM)) {
        kind.mark_as_plugin_api(gst::PluginAPIFlags::empty());
    }
}

/// An empty string leaves a text unset, since gst-launch has no other way to say so.
pub fn given(text: &Option<String>) -> Option<String> {
    text.clone().filter(|text| !text.is_empty())
}

pub fn areas(text: &Option<String>) -> Result<Areas, String> {
    let parsed = text.as_deref().unwrap_or_default().parse();
    parsed.map_err(|cause| format!("service-areas: {cause}"))
}

/// The names and values in `extra-headers`. As in `souphttpsrc`, an array or a list repeats its header.
pub fn headers(fields: &Option<gst::Structure>) -> Result<Vec<(String, String)>, String> {
    let mut headers = Vec::new();
    for (name, value) in fields.iter().flat_map(|fields| fields.iter()) {
        let values = match (value.get::<gst::ArrayRef>(), value.get::<gst::ListRef>()) {
            (Ok(array), _) => array.as_slice(),
            (_, Ok(list)) => list.as_slice(),
            _ => std::slice::from_ref(value),
        };
        for value in values {
            let text = value
                .transform::<String>()
                .ok()
                .and_then(|it| it.get().ok());
            let text = text.ok_or_else(|| format!("{name} in extra-headers is not text"))?;
            headers.push((name.to_string(), text));
        }
    }
    Ok(headers)
}
