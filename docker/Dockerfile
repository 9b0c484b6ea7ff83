# From the root of the repository: docker build -f docker/Dockerfile -t rct .
FROM node:24-bookworm-slim AS build
WORKDIR /source
COPY package.json package-lock.json tsconfig.json ./
COPY scripts scripts
COPY src src
COPY commands commands
RUN npm run executable

# The executable needs only the C and C++ libraries, which this image has.
FROM debian:bookworm-slim
COPY --from=build /source/build/rct /usr/local/bin/
COPY --from=build /source/build/THIRD-PARTY-LICENSES.txt /usr/share/doc/rct/
COPY --from=build /usr/local/LICENSE /usr/share/doc/rct/NODE-LICENSE.txt
RUN useradd --uid 1000 --user-group --create-home --home-dir /home/node rct
# Kubernetes can tell that a user is not root only if it is given by number.
USER 1000:1000
WORKDIR /home/node
ENTRYPOINT ["rct"]
CMD ["--help"]
