<node>
  <interface name="org.imagepipe.Allocator1">
    <method name="AllocateSharedCollection">
      <arg name="token" type="s" direction="out"/>
    </method>
    <method name="DuplicateToken">
      <arg name="token" type="s" direction="in"/>
      <arg name="duplicate" type="s" direction="out"/>
    </method>
    <method name="SetConstraints">
      <arg name="token" type="s" direction="in"/>
      <arg name="constraints" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <method name="WaitForBuffersAllocated">
      <arg name="token" type="s" direction="in"/>
      <arg name="buffers" type="ah" direction="out"/>
      <arg name="settings" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out1" value="QVariantMap"/>
    </method>
    <method name="GetBuffers">
      <arg name="token" type="s" direction="in"/>
      <arg name="first" type="u" direction="in"/>
      <arg name="buffers" type="ah" direction="out"/>
      <arg name="total" type="u" direction="out"/>
      <arg name="settings" type="a{sv}" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QDBusUnixFileDescriptor&gt;"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out2" value="QVariantMap"/>
    </method>
    <method name="CloseToken">
      <arg name="token" type="s" direction="in"/>
    </method>
    <method name="ImportCollection">
      <arg name="buffers" type="aah" direction="in"/>
      <arg name="token" type="s" direction="out"/>
      <annotation name="org.gtk.GDBus.C.UnixFD" value="true"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QList&lt;QList&lt;QDBusUnixFileDescriptor&gt;&gt;"/>
    </method>
  </interface>
</node>
