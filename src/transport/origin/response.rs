//! Builds responses.

use std::io;

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Either, Full, StreamBody};
use hyper::StatusCode;
use hyper::body::Frame;
use hyper::header::{self, HeaderName, HeaderValue};

use crate::time::WallTime;
use crate::transport::fields;

pub type Body = Either<Full<Bytes>, UnsyncBoxBody<Bytes, io::Error>>;
pub type Response = hyper::Response<Body>;

pub fn whole(bytes: impl Into<Bytes>) -> Body {
    Either::Left(Full::new(bytes.into()))
}

/// An error cuts the connection, so the client can tell that the file is incomplete.
pub fn streamed(pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Body {
    Either::Right(StreamBody::new(pieces.map_ok(Frame::data)).boxed_unsync())
}

/// An answer that holds for this moment only.
pub fn uncached(media_type: &'static str, bytes: impl Into<Bytes>) -> Response {
    let bytes = bytes.into();
    let mut response = Response::new(whole(bytes.clone()));
    set(&mut response, header::CONTENT_LENGTH, bytes.len());
    set_static(&mut response, header::CONTENT_TYPE, media_type);
    set_static(&mut response, header::CACHE_CONTROL, "no-store");
    response
}

/// Never cached: a CDN that kept a 404 would hide the segment once it is there.
pub fn failure(status: StatusCode) -> Response {
    let mut response = uncached("text/plain; charset=utf-8", format!("{status}\n"));
    *response.status_mut() = status;
    response
}

pub fn empty(status: StatusCode) -> Response {
    let mut response = Response::new(whole(Bytes::new()));
    *response.status_mut() = status;
    response
}

pub fn set(response: &mut Response, name: HeaderName, value: impl TryInto<HeaderValue>) {
    if let Ok(value) = value.try_into() {
        response.headers_mut().insert(name, value);
    }
}

pub fn set_static(response: &mut Response, name: HeaderName, value: &'static str) {
    set(response, name, HeaderValue::from_static(value));
}

pub fn set_date(response: &mut Response, name: HeaderName, time: WallTime) {
    set(response, name, fields::date(time));
}
