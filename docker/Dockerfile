# From the root of the repository: docker build -f docker/Dockerfile -t rct .
FROM node:22-alpine AS build
WORKDIR /source
COPY package.json package-lock.json tsconfig.json ./
COPY scripts scripts
COPY src src
COPY commands commands
RUN node scripts/setup.js --package

# The CLI is bundled, so the image holds no node_modules.
FROM node:22-alpine
COPY package.json /opt/rct/
COPY bin /opt/rct/bin
COPY --from=build /source/dist /opt/rct/dist
RUN ln -s /opt/rct/bin/run.js /usr/local/bin/rct
# The image's user `node`, by number, which is how Kubernetes can tell that it is not root.
USER 1000:1000
WORKDIR /home/node
ENTRYPOINT ["rct"]
CMD ["--help"]
