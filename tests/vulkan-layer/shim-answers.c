// Preloaded ahead of Mesa's DRM shim, to answer as the kernel would where the shim does not.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

// These need the types above.
#include <libdrm/amdgpu_drm.h>
#include <libdrm/nouveau_drm.h>

// NVK lists its modifiers only if the kernel has this.
enum { HAS_VMA_TILEMODE = 20 };
struct parameter {
    __u64 name, value;
};

int ioctl(int fd, unsigned long request, void *argument) {
    int (*shim)(int, unsigned long, void *) = dlsym(RTLD_NEXT, "ioctl");
    int is_nouveau = strstr(getenv("LD_PRELOAD"), "nouveau") != NULL;
    struct parameter *parameter = argument;
    if (is_nouveau && request == DRM_IOWR(DRM_COMMAND_BASE, struct parameter) && parameter->name == HAS_VMA_TILEMODE) {
        parameter->value = 1;
        return 0;
    }
    // The kernel pins no page of a file for amdgpu.
    if (!is_nouveau && request == DRM_IOCTL_AMDGPU_GEM_USERPTR) {
        errno = EPERM;
        return -1;
    }
    if (request != DRM_IOCTL_PRIME_FD_TO_HANDLE) {
        return shim(fd, request, argument);
    }
    // A DMA-BUF becomes a new buffer of its size.
    struct drm_prime_handle *import = argument;
    off_t size = lseek(import->fd, 0, SEEK_END);
    if (is_nouveau) {
        struct drm_nouveau_gem_new made = {.info = {.size = size, .domain = NOUVEAU_GEM_DOMAIN_GART}};
        int result = shim(fd, DRM_IOWR(DRM_COMMAND_BASE + DRM_NOUVEAU_GEM_NEW, made), &made);
        import->handle = made.info.handle;
        return result;
    }
    union drm_amdgpu_gem_create made = {.in = {.bo_size = size, .domains = AMDGPU_GEM_DOMAIN_GTT}};
    int result = shim(fd, DRM_IOWR(DRM_COMMAND_BASE + DRM_AMDGPU_GEM_CREATE, made), &made);
    import->handle = made.out.handle;
    return result;
}
