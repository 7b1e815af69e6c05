//! Bounds the memory that large requests take together. Small ones never wait.

use std::sync::Arc;

use actix_web::http::header::CONTENT_LENGTH;
use actix_web::web::{BytesMut, Payload};
use actix_web::{HttpMessage, HttpRequest};
use futures_util::TryStreamExt;
use tokio::sync::Semaphore;
use trax_schema::Limits;

const SMALL_BYTES: usize = 64 << 10;

pub(crate) struct LargeBodies {
    free: Arc<Semaphore>,
    total: u32,
    max_bytes: usize,
}

pub(crate) enum Unread {
    TooLarge,
    Broken(actix_web::error::PayloadError),
}

impl LargeBodies {
    pub(crate) fn new(limits: &Limits) -> Self {
        let total = u32::try_from(limits.large_bodies_bytes).unwrap_or(u32::MAX);
        Self { free: Arc::new(Semaphore::new(total as usize)), total, max_bytes: limits.body_bytes }
    }

    /// A body that turns out large is read no further until there is room for all of it. Its request keeps the room.
    pub(crate) async fn read(
        &self,
        request: &HttpRequest,
        mut body: Payload,
    ) -> Result<BytesMut, Unread> {
        let mut bytes = BytesMut::new();
        while let Some(chunk) = body.try_next().await.map_err(Unread::Broken)? {
            let size = bytes.len() + chunk.len();
            if size > self.max_bytes {
                return Err(Unread::TooLarge);
            }
            if bytes.len() <= SMALL_BYTES && size > SMALL_BYTES {
                let room = Arc::clone(&self.free).acquire_many_owned(self.room_for(request)).await;
                request.extensions_mut().insert(room);
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }

    fn room_for(&self, request: &HttpRequest) -> u32 {
        let length =
            request.headers().get(CONTENT_LENGTH).and_then(|text| text.to_str().ok()?.parse().ok());
        let bytes = length.map_or(self.max_bytes, |length: usize| length.min(self.max_bytes));
        u32::try_from(bytes).map_or(self.total, |bytes| bytes.min(self.total))
    }
}

#[cfg(test)]
mod tests {
    use actix_web::FromRequest;
    use actix_web::test::TestRequest;
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn a_large_body_waits_for_an_earlier_request_to_end_and_a_small_one_does_not() {
        let mut limits = Limits::default();
        limits.large_bodies_bytes = 300_000;
        let bodies = LargeBodies::new(&limits);
        let read = |size: usize| {
            let (request, mut payload) =
                TestRequest::post().set_payload(vec![b' '; size]).to_http_parts();
            let body = Payload::from_request(&request, &mut payload).into_inner().unwrap();
            let is_read = bodies.read(&request, body).now_or_never().is_some();
            is_read.then_some(request)
        };
        let first = read(200_000).unwrap();
        assert!(read(200_000).is_none() && read(60_000).is_some());
        drop(first);
        assert!(read(200_000).is_some());
    }
}
