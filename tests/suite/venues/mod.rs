//! Each venue's protocol: on its own, against recordings, and through the built binary against a mock.

mod cast;
mod dialects;
mod mutation;
mod python_clients;
mod real_data_frames;
mod replies;
mod streams;
mod transcript;
